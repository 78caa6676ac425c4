"""The tick and its stages. No clock, no I/O and no asyncio."""
