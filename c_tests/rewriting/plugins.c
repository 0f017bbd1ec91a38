// A plugin is probed before its constructor runs, each time that it is loaded, and leaves nothing behind.
// expect: heap-overflow size=5
// plugin: lib/eager.c -pthread
#include "test.h"
#include "lib/plugin.h"

static int executable_mappings(void) {
    FILE *maps = fopen("/proc/self/maps", "r");
    int count = 0;
    for (char line[512]; fgets(line, sizeof line, maps);)
        count += strstr(line, "xp ") != NULL;
    fclose(maps);
    return count;
}

int main(void) {
    int before = executable_mappings();
    for (int round = 0; round < 50; round++)
        use_plugin();
    CHECK(executable_mappings() == before);
    setenv("STRAY", "1", 1);
    use_plugin();
    return 0;
}
