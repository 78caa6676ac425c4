/* The board's side of controllerd's board link, version 1. SPDX-License-Identifier: Apache-2.0
 *
 * Portable C99: no heap, no clock, no hardware. Include this file in one source file of your
 * firmware, and define the two functions declared below. Call everything from one context, or
 * keep your interrupts from calling in at the same time.
 *
 *     static board_link link;
 *     board_link_init(&link, 6, 4, 1000.0f);        inputs, outputs, samples a second
 *     for (;;) {
 *         while (uart_has_byte()) board_link_receive(&link, uart_byte(), millis());
 *         board_link_poll(&link, millis());         at least once a millisecond
 *         if (adc_ready()) board_link_send(&link, adc_row(), 1);
 *     }
 *
 * The time-out works only while board_link_poll is called: keep the chip's own watchdog on.
 */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Queue bytes for the host. If there is no room, drop them: never wait. */
void board_link_transmit(const uint8_t *bytes, size_t count);
/* Drive the outputs. When `enabled` is 0 every value is 0, and the power stage must go off:
 * an output with an offset is not at rest at 0. */
void board_link_apply(const int16_t *outputs, uint8_t count, int enabled);

#define BOARD_LINK_VERSION 1
#define BOARD_LINK_MAX_OUTPUTS 8
#define BOARD_LINK_MAX_VALUES 120 /* in one frame of samples */
#define BOARD_LINK_MAX_TIMEOUT_MS 1000

enum { BOARD_LINK_HELLO = 1, BOARD_LINK_INFO, BOARD_LINK_COMMAND, BOARD_LINK_SAMPLES };
enum { BOARD_LINK_ENABLED = 1, BOARD_LINK_TIMED_OUT = 2, BOARD_LINK_FAULT = 4 };
enum { SLIP_END = 0xC0, SLIP_ESC = 0xDB, SLIP_ESC_END = 0xDC, SLIP_ESC_ESC = 0xDD };

typedef struct {
    uint8_t inputs, outputs, status;
    uint8_t greeted; /* after a restart, nothing is obeyed until the host says hello */
    float rate_hz;
    uint16_t timeout_ms, last_sequence, next_row;
    uint32_t last_command_ms;
    uint8_t frame[9 + 2 * BOARD_LINK_MAX_OUTPUTS], length, escaped, overflowed;
} board_link;

static uint32_t board_link_crc(const uint8_t *bytes, size_t count)
{
    uint32_t crc = 0xFFFFFFFFUL;
    while (count--) {
        crc ^= *bytes++;
        for (int bit = 0; bit < 8; bit++)
            crc = (crc >> 1) ^ (crc & 1 ? 0xEDB88320UL : 0);
    }
    return ~crc;
}

static void board_link_put(uint8_t *at, uint32_t value, int bytes)
{
    for (int n = 0; n < bytes; n++)
        at[n] = (uint8_t)(value >> (8 * n));
}

static uint32_t board_link_get(const uint8_t *at, int bytes)
{
    uint32_t value = 0;
    while (bytes--)
        value = (value << 8) | at[bytes];
    return value;
}

/* `frame` has its payload from byte 4, and 4 spare bytes after it. */
static void board_link_emit(uint8_t *frame, uint8_t kind, uint16_t sequence, size_t payload)
{
    uint8_t out[64];
    size_t used = 0, length = 4 + payload;
    frame[0] = BOARD_LINK_VERSION;
    frame[1] = kind;
    board_link_put(frame + 2, sequence, 2);
    board_link_put(frame + length, board_link_crc(frame, length), 4);
    out[used++] = SLIP_END;
    for (size_t n = 0; n < length + 4; n++) {
        uint8_t byte = frame[n];
        if (byte == SLIP_END || byte == SLIP_ESC) {
            out[used++] = SLIP_ESC;
            byte = byte == SLIP_END ? SLIP_ESC_END : SLIP_ESC_ESC;
        }
        out[used++] = byte;
        if (used > sizeof out - 3) {
            board_link_transmit(out, used);
            used = 0;
        }
    }
    out[used++] = SLIP_END;
    board_link_transmit(out, used);
}

static void board_link_off(board_link *link, uint8_t status)
{
    static const int16_t zeros[BOARD_LINK_MAX_OUTPUTS] = {0};
    link->status = status;
    board_link_apply(zeros, link->outputs, 0);
}

void board_link_init(board_link *link, uint8_t inputs, uint8_t outputs, float rate_hz)
{
    memset(link, 0, sizeof *link);
    link->inputs = inputs;
    link->outputs = outputs < BOARD_LINK_MAX_OUTPUTS ? outputs : BOARD_LINK_MAX_OUTPUTS;
    link->rate_hz = rate_hz;
    board_link_off(link, 0);
}

/* For the firmware's own checks, such as over-temperature. Holds until the host reconnects. */
void board_link_fault(board_link *link)
{
    board_link_off(link, BOARD_LINK_FAULT);
}

void board_link_poll(board_link *link, uint32_t now_ms)
{
    if (link->status == BOARD_LINK_ENABLED && now_ms - link->last_command_ms > link->timeout_ms)
        board_link_off(link, BOARD_LINK_TIMED_OUT);
}

/* `rows` holds `count` rows of `inputs` values. Send every row: the host tells time by them. */
void board_link_send(board_link *link, const int16_t *rows, uint16_t count)
{
    uint8_t frame[9 + 2 * BOARD_LINK_MAX_VALUES];
    uint16_t most = link->inputs ? BOARD_LINK_MAX_VALUES / link->inputs : 0;
    while (link->greeted && most && count) {
        uint16_t some = count < most ? count : most;
        size_t values = (size_t)some * link->inputs;
        frame[4] = link->status;
        for (size_t n = 0; n < values; n++)
            board_link_put(frame + 5 + 2 * n, (uint16_t)*rows++, 2);
        board_link_emit(frame, BOARD_LINK_SAMPLES, link->next_row, 1 + 2 * values);
        link->next_row = (uint16_t)(link->next_row + some);
        count = (uint16_t)(count - some);
    }
}

static void board_link_hello(board_link *link, uint16_t sequence, uint16_t timeout_ms)
{
    uint8_t frame[16];
    uint32_t rate_bits;
    board_link_off(link, 0);
    link->greeted = 1;
    link->last_sequence = sequence;
    link->timeout_ms = timeout_ms < BOARD_LINK_MAX_TIMEOUT_MS ? timeout_ms : BOARD_LINK_MAX_TIMEOUT_MS;
    memcpy(&rate_bits, &link->rate_hz, 4);
    frame[4] = link->inputs;
    frame[5] = link->outputs;
    board_link_put(frame + 6, link->timeout_ms, 2);
    board_link_put(frame + 8, rate_bits, 4);
    board_link_emit(frame, BOARD_LINK_INFO, 0, 8);
}

static void board_link_command(board_link *link, uint16_t sequence, const uint8_t *payload,
                               uint32_t now_ms)
{
    int16_t outputs[BOARD_LINK_MAX_OUTPUTS];
    uint16_t step = (uint16_t)(sequence - link->last_sequence);
    if (!link->greeted || link->status == BOARD_LINK_FAULT)
        return;
    if (!payload[0]) { /* "off" is always obeyed, and only it ends a time-out */
        link->last_sequence = sequence;
        board_link_off(link, 0);
        return;
    }
    board_link_poll(link, now_ms);
    if (step == 0 || step >= 0x8000 || link->status == BOARD_LINK_TIMED_OUT)
        return;
    link->last_sequence = sequence;
    link->last_command_ms = now_ms;
    link->status = BOARD_LINK_ENABLED;
    for (uint8_t n = 0; n < link->outputs; n++)
        outputs[n] = (int16_t)board_link_get(payload + 1 + 2 * n, 2);
    board_link_apply(outputs, link->outputs, 1);
}

static void board_link_dispatch(board_link *link, uint32_t now_ms)
{
    const uint8_t *frame = link->frame;
    size_t length = link->length;
    if (length < 8 || board_link_crc(frame, length - 4) != board_link_get(frame + length - 4, 4))
        return;
    uint16_t sequence = (uint16_t)board_link_get(frame + 2, 2);
    if (frame[1] == BOARD_LINK_HELLO && length == 10) /* of any version: the reply gives ours */
        board_link_hello(link, sequence, (uint16_t)board_link_get(frame + 4, 2));
    else if (frame[0] == BOARD_LINK_VERSION && frame[1] == BOARD_LINK_COMMAND &&
             length == 9u + 2u * link->outputs)
        board_link_command(link, sequence, frame + 4, now_ms);
}

void board_link_receive(board_link *link, uint8_t byte, uint32_t now_ms)
{
    if (byte == SLIP_END) {
        if (!link->overflowed)
            board_link_dispatch(link, now_ms);
        link->length = link->escaped = link->overflowed = 0;
    } else if (byte == SLIP_ESC) {
        link->escaped = 1;
    } else if (link->length == sizeof link->frame) {
        link->overflowed = 1;
    } else {
        if (link->escaped)
            byte = byte == SLIP_ESC_END ? SLIP_END : SLIP_ESC;
        link->frame[link->length++] = byte;
        link->escaped = 0;
    }
}
