"""A CiA 402 drive's states, by their statuswords."""

DISABLED, READY, SWITCHED_ON, ENABLED, QUICK_STOP, FAULT = 0x240, 0x221, 0x233, 0x237, 0x217, 0x208


class Drive:
    def __init__(self):
        self.status, self._last_control = DISABLED, 0

    def control(self, word):
        reset, self._last_control = word & ~self._last_control & 0x80, word
        if self.status == FAULT:
            self.status = DISABLED if reset else FAULT
        elif not word & 0x02:
            self.status = DISABLED
        elif word & 0x0F == 0x06:
            self.status = READY
        elif word & 0x0F == 0x07 and self.status != DISABLED:
            self.status = SWITCHED_ON
        elif word & 0x0F == 0x0F and self.status != DISABLED:
            self.status = ENABLED
