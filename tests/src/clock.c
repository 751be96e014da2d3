/* Adds to the wall clock the seconds that the symbolic link PRELOAD_CLOCK has as its target. A link
 * is read whole in one call, and without a descriptor. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

static const char *link_path;
static int (*real_clock_gettime)(clockid_t, struct timespec *);

__attribute__((constructor)) static void find_clock(void) {
    link_path = getenv("PRELOAD_CLOCK");
    real_clock_gettime = dlsym(RTLD_NEXT, "clock_gettime");
}

static long offset(void) {
    char target[32] = "";
    int error = errno;
    long seconds = link_path && readlink(link_path, target, sizeof target - 1) > 0 ? atol(target) : 0;
    errno = error;
    return seconds;
}

int clock_gettime(clockid_t clock, struct timespec *now) {
    /* An allocator may ask before any constructor has run. */
    int failed = real_clock_gettime ? real_clock_gettime(clock, now)
                                    : (int)syscall(SYS_clock_gettime, clock, now);
    if (!failed && (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE)) {
        now->tv_sec += offset();
    }
    return failed;
}

int gettimeofday(struct timeval *restrict result, void *restrict zone) {
    (void)zone;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    *result = (struct timeval){now.tv_sec, now.tv_nsec / 1000};
    return 0;
}

time_t time(time_t *result) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return result ? (*result = now.tv_sec) : now.tv_sec;
}
