package bfd

import (
	"os"
	"runtime"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"
)

const (
	niceness = -10
	// spareProcs are added to GOMAXPROCS. A goroutine needs one to run, and on a busy
	// host all the usual ones can be held by threads that are waiting for a CPU.
	spareProcs = 2
)

// favorProcess is for all threads, since the garbage collector halts each until the slowest has had its turn.
// Later ones inherit their niceness.
var favorProcess = sync.OnceFunc(func() {
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + spareProcs)
	threads, _ := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		if inverse, err := unix.Getpriority(unix.PRIO_PROCESS, id); err == nil && 20-inverse > niceness {
			_ = unix.Setpriority(unix.PRIO_PROCESS, id, niceness)
		}
	}
})

// raisePriority does for the calling thread what the router is permitted to. Real time is not
// for a single CPU, where the thread could spin for another of the runtime's and keep that from running.
func raisePriority() {
	if favorProcess(); runtime.NumCPU() > 1 {
		_ = unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_RR, Priority: 1, Flags: unix.SCHED_FLAG_RESET_ON_FORK}, 0)
	}
}
