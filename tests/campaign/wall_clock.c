/* Preloaded into one process: adds to its wall clock the seconds that WALL_CLOCK_FILE holds. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

int clock_gettime(clockid_t clock, struct timespec *now)
{
    static int (*real)(clockid_t, struct timespec *);
    static volatile int64_t *step;
    if (!real) {
        step = mmap(0, 8, PROT_READ, MAP_SHARED, open(getenv("WALL_CLOCK_FILE"), O_RDONLY), 0);
        real = dlsym(RTLD_NEXT, "clock_gettime");
    }
    int failed = real(clock, now);
    if (clock == CLOCK_REALTIME)
        now->tv_sec += *step;
    return failed;
}
