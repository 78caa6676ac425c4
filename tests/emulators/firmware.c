/* The least firmware around board_link.c, for Python to drive. */
#include "../../firmware/board_link.c"

board_link the_link;
uint8_t sent[1 << 16];
int sent_count, powered;
int16_t driven[BOARD_LINK_MAX_OUTPUTS];

void board_link_transmit(const uint8_t *bytes, size_t count)
{
    while (count-- && sent_count < (int)sizeof sent)
        sent[sent_count++] = *bytes++;
}

void board_link_apply(const int16_t *outputs, uint8_t count, int enabled)
{
    memcpy(driven, outputs, count * sizeof *outputs);
    powered = enabled;
}

void receive(const uint8_t *bytes, int count, uint32_t now_ms)
{
    while (count--)
        board_link_receive(&the_link, *bytes++, now_ms);
    board_link_poll(&the_link, now_ms);
}
