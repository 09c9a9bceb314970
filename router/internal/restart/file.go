package restart

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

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
