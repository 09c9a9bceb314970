// Package restart keeps the state that a router leaves for its successor, should it crash: a
// file that says how long its program goes on forwarding, and in which roles.
//
// The program's maps hold some of that too, but only CAP_SYS_ADMIN can open them.
package restart

import (
	"encoding/json"
	"errors"
	"io/fs"
	"net/netip"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/mcast"
)

// A State may be read by another release, so fields are only ever added.
type State struct {
	// LeaseEnd is on the clock that Now reads.
	LeaseEnd time.Duration `json:"lease_end"`
	// Relearning is how long a successor has to listen before its tables are as full.
	Relearning time.Duration `json:"relearning"`
	// Config is a digest of the configuration in force.
	Config string `json:"config"`
	// Links holds the indexes of those on which the router says Hello.
	Links []int `json:"links"`
	// LinkLocals holds by index the address from which it does so in IPv6.
	LinkLocals map[int]netip.Addr `json:"link_locals,omitempty"`
	// IPv6Only lists those of Links that have no IPv4.
	IPv6Only []int `json:"ipv6_only,omitempty"`
	// Forwarder lists the elections that it has won.
	Forwarder []Election `json:"forwarder"`
	// BFD says that a neighbour watches the router, and gives it up as soon as it crashes.
	BFD bool `json:"bfd,omitempty"`
	// Engine is all that a router leaves if it stops in good order.
	Engine mcast.RestartState `json:"engine,omitzero"`
}

// An Election is that of one RP's forwarder on one link.
type Election struct {
	RP        netip.Addr `json:"rp"`
	Interface string     `json:"interface"`
}

// Now reads the monotonic clock that all processes share, which cannot fail.
func Now() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now)
	return time.Duration(now.Nano())
}

// A File holds one State. Only the router that has the control socket beside it may open it.
// A goroutine of its own writes it, since a disk can stall for longer than a lease.
type File struct {
	path string
	file *os.File
	// waiting holds the latest state, until it is being written.
	waiting chan State
	done    chan struct{}
	failure atomic.Pointer[error] // of the last write
}

func open(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0o600)
}

// Open makes the file if need be, and returns what it held, or nil.
func Open(path string) (*File, *State, error) {
	file, err := open(path)
	if err != nil {
		return nil, nil, err
	}
	var w *State
	if json.NewDecoder(file).Decode(&w) != nil {
		w = nil
	}
	f := &File{path: path, file: file, waiting: make(chan State, 1), done: make(chan struct{})}
	f.failure.Store(new(error))
	go func() {
		defer close(f.done)
		for state := range f.waiting {
			f.failure.Store(new(f.store(state)))
		}
	}()
	return f, w, nil
}

// Write does not wait, and so returns the outcome of an earlier call. Only one goroutine may
// call it, and must not change the state's slices or maps afterwards.
func (f *File) Write(w State) error {
	select {
	case <-f.waiting:
	default:
	}
	f.waiting <- w
	return *f.failure.Load()
}

// store is one system call, so that a crash leaves the old State or the new. The end of
// a longer one may follow it, and is never read. A file that has been deleted is made again.
func (f *File) store(state State) error {
	text, err := json.Marshal(state)
	if err != nil {
		return err
	}
	if _, err := os.Lstat(f.path); errors.Is(err, fs.ErrNotExist) {
		again, err := open(f.path)
		if err != nil {
			return err
		}
		_ = f.file.Close() // nobody can read it
		f.file = again
	}
	_, err = f.file.WriteAt(text, 0)
	return err
}

// Close waits for the last Write, and leaves the file to a successor.
func (f *File) Close() error {
	close(f.waiting)
	<-f.done
	return errors.Join(*f.failure.Load(), f.file.Close())
}

// Remove is for a router that leaves nothing behind.
func (f *File) Remove() error {
	_ = f.Close() // what it holds no longer matters
	if err := os.Remove(f.path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
