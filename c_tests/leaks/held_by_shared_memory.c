// Blocks are held by shared pages that have left the page tables, as reclaimed ones do. The scan finds them without
// filling the holes around them, and without dropping the program's lock on a file.
// expect: leak bytes=1
// valgrind: it cannot map that much
// case: a registered root, when no other mapping counts
// options: roots=strict
// args: register
#include "lib/leaks.h"
#include <heapward.h>
#include <sys/shm.h>

static const size_t SMALL = 8 * PAGE, HUGE = (size_t)16 << 30;
static int registers;

NOINLINE static char *hold_in(char *pages, size_t size) {
    CHECK(pages != MAP_FAILED);
    *(void *volatile *)(pages + size / 2) = malloc(10);
    CHECK(msync(pages + size / 2, PAGE, MS_SYNC) == 0 && madvise(pages, size, MADV_DONTNEED) == 0);
    if (registers)
        heapward_add_root(pages, size);
    return pages;
}

// The page also leaves the kernel's cache, if the file is on a disk.
static int hold_in_file(int file, size_t size) {
    CHECK(ftruncate(file, PAGE + size) == 0);
    hold_in(mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, PAGE), size);
    CHECK(posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED) == 0);
    return file;
}

static int create(const char *name) { return open(name, O_RDWR | O_CREAT | O_TRUNC, 0600); }

int main(int argc, char **argv) {
    registers = IS_CASE("register");
    close(hold_in_file(create("closed"), HUGE));
    hold_in_file(create("deleted and open"), HUGE);
    close(hold_in_file(create("deleted and closed"), SMALL));
    CHECK(unlink("deleted and open") == 0 && unlink("deleted and closed") == 0);
    close(hold_in_file(memfd_create("memory", 0), HUGE));

    int locked = hold_in_file(create("locked"), SMALL);
    struct flock lock = {.l_type = F_WRLCK};
    CHECK(fcntl(locked, F_SETLK, &lock) == 0);

    int segment = shmget(IPC_PRIVATE, SMALL, 0600);
    hold_in(shmat(segment, NULL, 0), SMALL);
    CHECK(shmctl(segment, IPC_RMID, NULL) == 0);

    char *small = hold_in(map_pages(SMALL, MAP_SHARED), SMALL);
    char *huge = hold_in(map_pages(HUGE, MAP_SHARED | MAP_NORESERVE), HUGE);
    CHECK(mprotect(small, SMALL, PROT_READ) == 0);

    lose(1); // @allocated
    CHECK(heapward_check_leaks() == 1);

    unsigned char is_resident;
    CHECK(mincore(huge, PAGE, &is_resident) == 0 && !is_resident);
    CHECK(fcntl(locked, F_OFD_GETLK, &lock) == 0 && lock.l_type == F_WRLCK);
    return 0;
}
