package main

import (
	"cmp"
	"fmt"
	"os"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

type machine struct {
	Processor string `json:"processor"`
	Cores     int    `json:"cores"`
}

func describeMachine() machine {
	return machine{cmp.Or(procField("/proc/cpuinfo", "model name"), runtime.GOARCH), runtime.NumCPU()}
}

// procField reads the first line of the form "NAME: VALUE", or returns "".
func procField(path, name string) string {
	text, _ := os.ReadFile(path)
	for line := range strings.Lines(string(text)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

func kernelRelease() string {
	var names unix.Utsname
	_ = unix.Uname(&names) // fails only for a bad pointer
	return unix.ByteSliceToString(names.Release[:])
}

// busyTime is the time that all cores together have spent on anything. The kernel
// forwards on the sender's time, or on that of threads of its own, so no sum over
// processes would have it all.
func (s *session) busyTime() time.Duration {
	const tick = time.Second / 100
	text, err := os.ReadFile("/proc/stat")
	s.must(err)
	var user, nice, system, idle, waiting, hard, soft time.Duration
	_, err = fmt.Sscanf(string(text), "cpu %d %d %d %d %d %d %d", &user, &nice, &system, &idle, &waiting, &hard, &soft)
	s.must(err)
	return (user + nice + system + hard + soft) * tick //nolint:durationcheck // they are counts of ticks
}

// processTime is what all threads of a process have used.
func (s *session) processTime(pid int) time.Duration {
	const scheduled = 2 // CPUCLOCK_SCHED, as in clock_getcpuclockid(3)
	var used unix.Timespec
	s.must(unix.ClockGettime(int32(^pid<<3|scheduled), &used))
	return time.Duration(used.Nano())
}

// memory reads a size from a file in /proc, in bytes.
func (s *session) memory(path, name string) (size float64) {
	_, err := fmt.Sscanf(procField(path, name), "%f kB", &size)
	s.must(err)
	return size * 1024
}

// guestAccelerator is "kvm" or "tcg" under scripts/in-guest, and "" elsewhere.
func guestAccelerator() string { return os.Getenv("PHLOEM_GUEST") }

// prepareGuest makes room for all copies of a burst, which may be left waiting for a
// thread. The setting is the whole machine's, so a real one keeps its own.
func prepareGuest() error {
	if guestAccelerator() == "" {
		return nil
	}
	return os.WriteFile("/proc/sys/net/core/netdev_max_backlog", []byte("20000"), 0)
}
