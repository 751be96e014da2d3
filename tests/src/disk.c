/* Keeps track of what a power cut could undo below one directory. PRELOAD_DISK names the directory
 * of records that disk.rs describes and reads.
 *
 * It sees calls of the C library. A sync that goes around that counts for nothing, and a write
 * that does, as through mmap, is never undone. */

#undef _FORTIFY_SOURCE
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

enum { SECTOR = 512, BATCH = 16, LOCKS = 61, SYNC_MICROS = 500 };

struct undo {
    uint64_t offset, file_size;
    char contents[SECTOR];
};

typedef char name_buffer[64];

static char root[PATH_MAX];
static int records = -1;
/* A change and its record go together, and a sync falls between changes. */
static pthread_mutex_t locks[LOCKS];

__attribute__((constructor)) static void find_disk(void) {
    const char *path = getenv("PRELOAD_DISK");
    if (!path) return;
    for (int i = 0; i < LOCKS; i++) pthread_mutex_init(&locks[i], NULL);
    records = openat(AT_FDCWD, path, O_PATH | O_CLOEXEC);
    if (readlinkat(records, "root", root, sizeof root - 1) <= 0) abort();
}

static char *numbered(name_buffer name, const char *directory, unsigned long number) {
    snprintf(name, sizeof(name_buffer), "%s/%lu", directory, number);
    return name;
}

/* Locks and describes the file or directory `fd`, if it is on the disk. */
static pthread_mutex_t *take(int fd, struct stat *file) {
    name_buffer name;
    char path[PATH_MAX];
    if (!*root || fstat(fd, file) || !(S_ISREG(file->st_mode) || S_ISDIR(file->st_mode))) return NULL;
    ssize_t length = readlink(numbered(name, "/proc/self/fd", fd), path, sizeof path);
    ssize_t prefix = strlen(root);
    if (length < prefix || memcmp(path, root, prefix)) return NULL;
    if (length > prefix && path[prefix] != '/') return NULL;
    pthread_mutex_t *lock = &locks[file->st_ino % LOCKS];
    pthread_mutex_lock(lock);
    fstat(fd, file);
    return lock;
}

static long release(pthread_mutex_t *lock, long result) {
    if (lock) pthread_mutex_unlock(lock);
    return result;
}

/* Records the sectors that hold the bytes from `start` to `end`. If there is no room for the
 * record, the change has to fail as well. */
static int remember(int fd, const struct stat *file, off_t start, off_t end) {
    name_buffer self, name;
    numbered(self, "/proc/self/fd", fd);
    numbered(name, "pinned", file->st_ino);
    if (linkat(AT_FDCWD, self, records, name, AT_SYMLINK_FOLLOW) && errno != EEXIST) {
        return errno == ENOENT ? 0 : -1; /* It has no name, old or new, to be found by. */
    }
    int log = openat(records, numbered(name, "undo", file->st_ino), O_WRONLY | O_CREAT, 0600);
    if (log < 0) return -1;
    /* Closing a second descriptor would drop SQLite's locks, but SQLite's own can be read. */
    int readable = (fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDWR;
    int source = readable ? fd : openat(AT_FDCWD, self, O_RDONLY);
    /* SIGKILL may have torn the last record. */
    off_t place = lseek(log, 0, SEEK_END) / sizeof(struct undo) * sizeof(struct undo);
    int failed = source < 0;
    for (off_t offset = start / SECTOR * SECTOR; offset < end && !failed;) {
        struct undo batch[BATCH];
        struct iovec parts[BATCH];
        int count = 0;
        for (; count < BATCH && offset < end; count++, offset += SECTOR) {
            batch[count] = (struct undo){.offset = offset, .file_size = file->st_size};
            parts[count] = (struct iovec){batch[count].contents, SECTOR};
        }
        long size = count * sizeof(struct undo);
        failed = preadv(source, parts, count, batch[0].offset) < 0 ||
                 syscall(SYS_pwrite64, log, batch, size, place) != size;
        place += size;
    }
    int error = errno;
    if (!readable) close(source);
    close(log);
    errno = error;
    return -failed;
}

static int remember_at_position(int fd, const struct stat *file, size_t size) {
    off_t start = fcntl(fd, F_GETFL) & O_APPEND ? file->st_size : lseek(fd, 0, SEEK_CUR);
    return remember(fd, file, start, start + size);
}

ssize_t writev(int fd, const struct iovec *parts, int count) {
    struct stat file;
    size_t size = 0;
    for (int i = 0; i < count; i++) size += parts[i].iov_len;
    pthread_mutex_t *lock = take(fd, &file);
    if (lock && remember_at_position(fd, &file, size)) return release(lock, -1);
    return release(lock, syscall(SYS_writev, fd, parts, count));
}

ssize_t write(int fd, const void *bytes, size_t size) {
    struct stat file;
    pthread_mutex_t *lock = take(fd, &file);
    if (lock && remember_at_position(fd, &file, size)) return release(lock, -1);
    return release(lock, syscall(SYS_write, fd, bytes, size));
}

ssize_t pwrite(int fd, const void *bytes, size_t size, off_t offset) {
    struct stat file;
    pthread_mutex_t *lock = take(fd, &file);
    if (lock && remember(fd, &file, offset, offset + size)) return release(lock, -1);
    return release(lock, syscall(SYS_pwrite64, fd, bytes, size, offset));
}

int ftruncate(int fd, off_t size) {
    struct stat file;
    pthread_mutex_t *lock = take(fd, &file);
    /* One sector at least, for the sake of the old size. */
    if (lock && remember(fd, &file, size, file.st_size > size ? file.st_size : size + 1)) {
        return release(lock, -1);
    }
    return release(lock, syscall(SYS_ftruncate, fd, size));
}

int open(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(rest, int) : 0;
    va_end(rest);
    if (!*root || !(flags & O_TRUNC)) return openat(AT_FDCWD, path, flags, mode);
    struct stat file;
    int fd = openat(AT_FDCWD, path, flags & ~O_TRUNC, mode);
    if (fd < 0 || fstat(fd, &file) || !S_ISREG(file.st_mode) || !ftruncate(fd, 0)) return fd;
    close(fd);
    return -1;
}

/* Names come before others go, so that a kill in the middle never loses a renamed file. */
static void sync_names(int fd, const struct stat *directory) {
    name_buffer name, draft;
    struct stat now, then;
    struct dirent *entry;
    numbered(draft, "drafts", directory->st_ino);
    mkdirat(records, numbered(name, "names", directory->st_ino), 0700);
    DIR *current = fdopendir(openat(fd, ".", O_RDONLY));
    DIR *durable = fdopendir(openat(records, name, O_RDONLY));
    if (!current || !durable) abort();
    while ((entry = readdir(current))) {
        if (fstatat(fd, entry->d_name, &now, AT_SYMLINK_NOFOLLOW)) continue;
        if (S_ISDIR(now.st_mode)) {
            mkdirat(dirfd(durable), entry->d_name, 0700);
        } else if (fstatat(dirfd(durable), entry->d_name, &then, AT_SYMLINK_NOFOLLOW) ||
                   then.st_ino != now.st_ino) {
            unlinkat(records, draft, 0);
            if (linkat(fd, entry->d_name, records, draft, 0)) continue;
            renameat(records, draft, dirfd(durable), entry->d_name);
        }
    }
    while ((entry = readdir(durable))) {
        if (!fstatat(fd, entry->d_name, &now, AT_SYMLINK_NOFOLLOW)) continue;
        if (unlinkat(dirfd(durable), entry->d_name, 0)) {
            unlinkat(dirfd(durable), entry->d_name, AT_REMOVEDIR);
        }
    }
    closedir(current);
    closedir(durable);
}

/* The real disk is not asked, so a sync takes the same time on a busy machine. */
static int sync_file(long call, int fd) {
    struct stat file;
    name_buffer name;
    pthread_mutex_t *lock = take(fd, &file);
    if (!lock) return syscall(call, fd);
    usleep(SYNC_MICROS);
    if (S_ISDIR(file.st_mode)) {
        sync_names(fd, &file);
    } else {
        unlinkat(records, numbered(name, "undo", file.st_ino), 0);
        unlinkat(records, numbered(name, "pinned", file.st_ino), 0);
    }
    return release(lock, 0);
}

int fsync(int fd) { return sync_file(SYS_fsync, fd); }

int fdatasync(int fd) { return sync_file(SYS_fdatasync, fd); }

ssize_t pwrite64(int, const void *, size_t, off64_t) __attribute__((alias("pwrite")));
int ftruncate64(int, off64_t) __attribute__((alias("ftruncate")));
int open64(const char *, int, ...) __attribute__((alias("open")));
