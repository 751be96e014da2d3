/* With PRELOAD_SNAPSHOT set, SIGUSR2 takes a snapshot of a process's memory, by forking it.
 *
 * The child goes on with the real sockets. The parent is the snapshot: it stands still until the
 * child ends, and then goes on from where it was, with TCP sockets on which nothing ever arrives.
 * The process has to signal itself, while it has one thread and at most one epoll instance. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum { FIRST = STDERR_FILENO + 1, DESCRIPTORS = 256 };

static int is_enabled;

/* What the kernel holds for the process, and a fork would share. */
struct descriptor {
    off_t position;
    int is_epoll, is_tcp, is_watched;
    struct epoll_event interest;
};

static void require(int holds, const char *what) {
    if (holds) return;
    perror(what);
    abort();
}

static void note_interests(int epoll, struct descriptor *all) {
    char line[256];
    snprintf(line, sizeof line, "/proc/self/fdinfo/%d", epoll);
    FILE *info = fopen(line, "r");
    require(info != NULL, "reading an epoll instance");
    while (fgets(line, sizeof line, info)) {
        unsigned fd, events;
        unsigned long long data;
        if (sscanf(line, "tfd: %u events: %x data: %llx", &fd, &events, &data) != 3) continue;
        require(fd < DESCRIPTORS, "too many descriptors");
        all[fd].is_watched = 1;
        all[fd].interest = (struct epoll_event){events, {.u64 = data}};
    }
    fclose(info);
}

static void note(struct descriptor *all) {
    for (int fd = FIRST; fd < DESCRIPTORS; fd++) {
        char path[32], target[32] = "";
        int domain;
        socklen_t size = sizeof domain;
        snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
        all[fd].position = lseek(fd, 0, SEEK_CUR);
        all[fd].is_tcp = !getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &size) && domain != AF_UNIX;
        all[fd].is_epoll = readlink(path, target, sizeof target - 1) > 0 && strstr(target, "[eventpoll]");
        if (all[fd].is_epoll) note_interests(fd, all);
    }
}

/* Leaves the sockets and the epoll instance to the child. */
static void detach(const struct descriptor *all) {
    int epoll = epoll_create1(EPOLL_CLOEXEC);
    for (int fd = FIRST; fd < DESCRIPTORS; fd++) {
        if (all[fd].is_tcp) {
            /* The far end stays open, and is never read. */
            int ends[2];
            require(!socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends), "making a dead socket");
            dup2(ends[0], fd);
            close(ends[0]);
        }
        if (all[fd].is_epoll) dup2(epoll, fd);
        struct epoll_event interest = all[fd].interest;
        require(!all[fd].is_watched || !epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &interest), "watching again");
    }
    close(epoll);
}

static void take_snapshot(int signal) {
    (void)signal;
    struct descriptor all[DESCRIPTORS] = {0};
    note(all);
    pid_t child = fork();
    require(child >= 0, "forking");
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        return;
    }
    detach(all);
    while (waitpid(child, NULL, 0) < 0 && errno == EINTR) {
    }
    for (int fd = FIRST; fd < DESCRIPTORS; fd++) {
        if (all[fd].position >= 0) lseek(fd, all[fd].position, SEEK_SET);
    }
}

/* A thread that ended before the fork cannot be joined after it: its stack has been given away, and
 * with it its id. So the program gets one of these in place of each id. */
struct thread {
    pthread_t id;
    pid_t process;
};

int pthread_create(pthread_t *id, const pthread_attr_t *how, void *(*start)(void *), void *argument) {
    typeof(pthread_create) *real = dlsym(RTLD_NEXT, "pthread_create");
    int error = real(id, how, start, argument);
    if (error || !is_enabled) return error;
    struct thread *thread = malloc(sizeof *thread);
    require(thread != NULL, "noting a thread");
    *thread = (struct thread){*id, getpid()};
    *id = (pthread_t)thread;
    return 0;
}

/* Puts the real id in `id`, and says whether that thread is this process's. */
static int take_back(pthread_t *id) {
    if (!is_enabled) return 1;
    struct thread thread = *(struct thread *)*id;
    free((void *)*id);
    *id = thread.id;
    return thread.process == getpid();
}

int pthread_join(pthread_t id, void **result) {
    typeof(pthread_join) *real = dlsym(RTLD_NEXT, "pthread_join");
    return take_back(&id) ? real(id, result) : 0;
}

int pthread_detach(pthread_t id) {
    typeof(pthread_detach) *real = dlsym(RTLD_NEXT, "pthread_detach");
    return take_back(&id) ? real(id) : 0;
}

__attribute__((constructor)) static void await_signal(void) {
    is_enabled = getenv("PRELOAD_SNAPSHOT") != NULL;
    if (is_enabled) signal(SIGUSR2, take_snapshot);
}
