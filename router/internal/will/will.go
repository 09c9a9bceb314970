// Package will is what a router leaves for its successor, should it crash: a file
// that says how long its program goes on forwarding, and in which roles.
//
// The program's maps hold some of that too, but only CAP_SYS_ADMIN can open them.
package will

import (
	"encoding/json"
	"errors"
	"io/fs"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/mcast"
)

// A Will may be read by another release, so fields are only ever added.
type Will struct {
	// LeaseEnd is on the clock that Now reads.
	LeaseEnd time.Duration `json:"lease_end"`
	// Relearning is how long a successor has to listen before its tables are as full.
	Relearning time.Duration `json:"relearning"`
	// Config is a digest of the configuration in force.
	Config string `json:"config"`
	// Links holds the indexes of those on which the router says Hello.
	Links []int `json:"links"`
	// Forwarder lists the elections that it has won.
	Forwarder []Election `json:"forwarder"`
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

// A File holds one Will. Only the router that has the control socket beside it may open it.
type File struct{ file *os.File }

// Open makes the file if need be, and returns what it held, or nil.
func Open(path string) (*File, *Will, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0o600)
	if err != nil {
		return nil, nil, err
	}
	var w *Will
	if json.NewDecoder(file).Decode(&w) != nil {
		w = nil
	}
	return &File{file}, w, nil
}

// Write is one system call, so that a crash leaves the old Will or the new. The end of
// a longer one may follow it, and is never read.
func (f *File) Write(w Will) error {
	text, err := json.Marshal(w)
	if err == nil {
		_, err = f.file.WriteAt(text, 0)
	}
	return err
}

// Close leaves the file to a successor.
func (f *File) Close() error { return f.file.Close() }

// Remove is for a router that leaves nothing behind.
func (f *File) Remove() error {
	err := os.Remove(f.file.Name())
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return errors.Join(err, f.file.Close())
}
