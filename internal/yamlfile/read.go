package yamlfile

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/terminal"
)

// writerPatience is how long a named pipe may be without a writer.
const writerPatience = 2 * time.Second

// readFile returns a file's contents, cut one byte past MaxSize. The file may be
// a pipe, as in "phloem check <(generate)".
func readFile(path string) (data []byte, err error) {
	defer func() {
		if e, ok := errors.AsType[*fs.PathError](err); ok {
			e.Path = terminal.Escape(e.Path)
		}
	}()
	// Without the flag, opening a pipe would wait for a writer for ever.
	f, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // Nothing was written.
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	if info.IsDir() {
		return nil, &Error{File: path, Message: "this is a directory, not a file; Docker makes one where the source of a bind is missing"}
	}
	silent := info.Mode().Type() == fs.ModeNamedPipe && !awaitWriter(f)
	data, err = io.ReadAll(io.LimitReader(f, MaxSize+1))
	if err == nil && silent && len(data) == 0 {
		return nil, &Error{File: path, Message: "this is a pipe that nothing writes to, not a file"}
	}
	return data, err
}

// awaitWriter reports whether a pipe got data, or was closed, in time. One that
// has no writer yet would read as empty.
func awaitWriter(pipe *os.File) (came bool) {
	raw, err := pipe.SyscallConn()
	if err != nil {
		return false
	}
	_ = raw.Control(func(fd uintptr) { // fails only on a closed file
		for end := time.Now().Add(writerPatience); !came && time.Now().Before(end); {
			ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(max(0, time.Until(end).Milliseconds()))+1)
			came = ready > 0
		}
	})
	return came
}
