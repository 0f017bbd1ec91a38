// A word index whose strings live in C, filled by many goroutines. It meets what Go's runtime does to a C
// library: preemption by signal, faults on purpose, calls back from a C thread, children, and an exit of its own.
package main

/*
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

extern void countWord(char *word);

static void *count_in_c_thread(void *word) {
	char *copy = strdup(word);
	countWord(copy);
	free(copy);
	return NULL;
}

static inline int count_from_c(char *word) {
	pthread_t thread;
	return pthread_create(&thread, NULL, count_in_c_thread, word) || pthread_join(thread, NULL);
}
*/
import "C"

import (
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"unsafe"
)

var letters atomic.Int64

//export countWord
func countWord(word *C.char) {
	letters.Add(int64(C.strlen(word)))
}

func fill(shard, words int) map[string]*C.char {
	index := map[string]*C.char{}
	for i := 0; i < words; i++ {
		key := strconv.Itoa(i * i % 997)
		C.free(unsafe.Pointer(index[key]))
		index[key] = C.CString(fmt.Sprint("word ", shard, " ", i))
		if i%500 == 0 && C.count_from_c(index[key]) != 0 {
			panic("cannot start a thread")
		}
	}
	return index
}

func recovers(pointer *int) (recovered bool) {
	defer func() { recovered = recover() != nil }()
	return *pointer == 0
}

// The indexes are held until the exit, from Go's heap alone.
var indexes = make([]map[string]*C.char, 8)

func main() {
	words, _ := strconv.Atoi(os.Args[1])
	var workers sync.WaitGroup
	for shard := range indexes {
		workers.Add(1)
		go func(shard int) {
			defer workers.Done()
			indexes[shard] = fill(shard, words)
		}(shard)
	}
	// Only a signal can stop this loop for the collector.
	go func() {
		for {
		}
	}()
	workers.Wait()
	runtime.GC()
	_, unknown := user.LookupId("0")
	echoed, failed := exec.Command("/bin/echo", "child").Output()
	fmt.Println(letters.Load(), len(indexes[0]), recovers(nil), unknown, string(echoed), failed)
}
