package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"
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

// cores lists those on which this process may run.
func (s *session) cores() (cores []int) {
	var allowed unix.CPUSet
	s.must(unix.SchedGetaffinity(os.Getpid(), &allowed))
	for core := 0; len(cores) < allowed.Count(); core++ {
		if allowed.IsSet(core) {
			cores = append(cores, core)
		}
	}
	return cores
}

func setOf(cores ...int) (set *unix.CPUSet) {
	set = new(unix.CPUSet)
	for _, core := range cores {
		set.Set(core)
	}
	return set
}

// pin keeps this process, and those that it starts, on one core until the scope ends. The kernel forwards
// on the core that sends. So while a load keeps that one busy, the clock tells the CPU time of all that a packet causes.
func (s *session) pin() {
	move := func(cores ...int) {
		for range 2 { // for a thread may start meanwhile
			threads, _ := os.ReadDir("/proc/self/task")
			for _, thread := range threads {
				id, _ := strconv.Atoi(thread.Name())
				if err := unix.SchedSetaffinity(id, setOf(cores...)); !errors.Is(err, unix.ESRCH) {
					s.must(err)
				}
			}
		}
	}
	cores := s.cores()
	s.later(func() { move(cores...) })
	move(cores[len(cores)-1])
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
