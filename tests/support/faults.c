/* Preloaded into a server under test. Each file in the folder $FAULTS switches on one fault. */
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* The length of the fault's file, or 0 if there is none. */
static off_t fault(const char *name) {
    const char *folder = getenv("FAULTS");
    char path[PATH_MAX];
    struct stat file;
    int saved = errno;
    if (!folder) return 0;
    snprintf(path, sizeof path, "%s/%s", folder, name);
    off_t length = stat(path, &file) ? 0 : file.st_size;
    errno = saved;
    return length;
}

static int fail(int error) {
    errno = error;
    return -1;
}

pid_t fork(void) {
    pid_t (*real)(void) = dlsym(RTLD_NEXT, "fork");
    return fault("fork") ? fail(ENOMEM) : real();
}

/* While $FAULTS/journal has contents, each sync, renaming and removal is recorded there:
 *
 *   seen FOLDER NAME:INODE:LENGTH ...     what a folder holds at some moment
 *   synced FOLDER NAME:INODE:LENGTH ...   what it held when a sync began that has now ended
 *   file INODE LENGTH                     the same for a file
 *
 * Every file that is seen gets a link in $FAULTS, named by its inode, which keeps its contents. */
static const char *FOLDERS[] = {".", "appendonlydir"};
enum { LINE_BYTES = 8192 };

static int lock_journal(void) {
    char path[PATH_MAX];
    if (!fault("journal")) return -1;
    snprintf(path, sizeof path, "%s/journal", getenv("FAULTS"));
    int journal = open(path, O_WRONLY | O_APPEND);
    flock(journal, LOCK_EX);
    return journal;
}

static void list(const char *word, const char *name, char *line) {
    DIR *folder = opendir(name);
    line += sprintf(line, "%s %s", word, name);
    for (struct dirent *item; folder && (item = readdir(folder));) {
        char kept[PATH_MAX];
        struct stat file;
        if (fstatat(dirfd(folder), item->d_name, &file, 0) || !S_ISREG(file.st_mode)) continue;
        snprintf(kept, sizeof kept, "%s/%lu", getenv("FAULTS"), file.st_ino);
        linkat(dirfd(folder), item->d_name, AT_FDCWD, kept, 0);
        line += sprintf(line, " %s:%lu:%ld", item->d_name, file.st_ino, file.st_size);
    }
    strcpy(line, "\n");
    if (folder) closedir(folder);
}

static void look(int journal) {
    char line[LINE_BYTES];
    for (int index = 0; index < 2; index++) {
        list("seen", FOLDERS[index], line);
        syscall(SYS_write, journal, line, strlen(line));
    }
}

/* Passes on the result of the call that was recorded, and its errno. */
static int unlock_journal(int journal, int result) {
    int saved = errno;
    if (journal >= 0) {
        look(journal);
        flock(journal, LOCK_UN);
        close(journal);
    }
    errno = saved;
    return result;
}

static int sync_by(long call, int descriptor) {
    char line[LINE_BYTES] = "";
    struct stat file, folder;
    if (fault("sync")) return fail(EIO);
    while (fault("slow-sync")) usleep(1000);
    int journal = lock_journal();
    if (journal < 0) return syscall(call, descriptor);
    fstat(descriptor, &file);
    sprintf(line, "file %lu %ld\n", file.st_ino, file.st_size);
    for (int index = 0; index < 2; index++)
        if (!stat(FOLDERS[index], &folder) && folder.st_ino == file.st_ino) list("synced", FOLDERS[index], line);
    unlock_journal(journal, 0);
    int result = syscall(call, descriptor);
    journal = lock_journal();
    if (!result) syscall(SYS_write, journal, line, strlen(line));
    return unlock_journal(journal, result);
}

int fsync(int file) { return sync_by(SYS_fsync, file); }

int fdatasync(int file) { return sync_by(SYS_fdatasync, file); }

int rename(const char *from, const char *to) {
    if (fault("mounted")) return fail(EBUSY);
    int journal = lock_journal();
    if (journal >= 0) look(journal);
    return unlock_journal(journal, renameat(AT_FDCWD, from, AT_FDCWD, to));
}

int unlink(const char *path) {
    int journal = lock_journal();
    if (journal >= 0) look(journal);
    return unlock_journal(journal, unlinkat(AT_FDCWD, path, 0));
}

/* The log is on descriptors 1 and 2. */
ssize_t write(int descriptor, const void *bytes, size_t length) {
    struct stat file;
    if (descriptor > 2 && !fstat(descriptor, &file) && S_ISREG(file.st_mode) && fault("full")) return fail(ENOSPC);
    return syscall(SYS_write, descriptor, bytes, length);
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    int result = syscall(SYS_clock_gettime, clock, time);
    if (clock == CLOCK_REALTIME) time->tv_sec += 86400 * (fault("day-ahead") - fault("day-behind"));
    return result;
}
