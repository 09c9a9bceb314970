// Package yamlfile is the one place where YAML that people wrote is read.
//
// [Load] and [Parse] refuse a file that is not one well-formed document of a
// sane size, and hide how it was saved: encoding, line ends, quotes, anchors and
// merge keys. The caller then walks the document from [File.Root], asking each
// [Node] for the kind of value that belongs there, and ends with [File.Err].
//
// A walk never has to stop. A method that finds the wrong thing records an error
// with file, line, column and path, and returns nothing. A node that is absent or
// empty returns nothing and records nothing, so an optional key needs no test of
// its own:
//
//	m := file.Root().Mapping("name", "port")
//	name, _ := m.Require("name").Text()
//	port := 5000
//	if v, ok := m.Get("port").Int(1, 65535); ok {
//		port = int(v)
//	}
//	err := file.Err()
package yamlfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/terminal"
)

// maxErrors is how many errors are shown. Later ones mostly repeat earlier ones.
const maxErrors = 20

// maxRepeats is how often a message is built only to find that it is known.
const maxRepeats = 1000

// A File is a parsed document and the errors found so far in walking it. It is
// not safe for concurrent use.
type File struct {
	name    string
	data    []byte
	root    *value
	errs    []*Error
	dropped int
	repeats int
}

// Load reads and parses a file. Its errors name it by path.
func Load(path string) (*File, error) {
	data, err := ReadFile(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

// Parse parses the contents of a file. Errors give name as the file's name.
func Parse(name string, data []byte) (*File, error) {
	root, err := parse(data)
	if err != nil {
		err.File = name
		hidePasswords(data, err)
		return nil, err
	}
	return &File{name: name, data: data, root: root}, nil
}

// Root returns the whole document.
func (f *File) Root() Node {
	return Node{file: f, value: f.root, at: f.root.at}
}

// Err returns the recorded errors, one a line in the order of the file, or nil.
// It wraps an [*Error] for each.
func (f *File) Err() error {
	slices.SortStableFunc(f.errs, func(a, b *Error) int {
		return cmp.Or(cmp.Compare(a.Line, b.Line), cmp.Compare(a.Column, b.Column))
	})
	hidePasswords(f.data, f.errs...)
	var errs []error
	for _, e := range f.errs {
		errs = append(errs, e)
	}
	if f.dropped > 0 {
		errs = append(errs, &Error{File: f.name, Message: fmt.Sprintf("and %d more", f.dropped)})
	}
	return errors.Join(errs...)
}

func (f *File) full() bool { return len(f.errs) == maxErrors }

// saidEnough reports whether one more error at a place is taken for a repeat unseen.
func (f *File) saidEnough(at position) bool {
	return f.repeats >= maxRepeats &&
		slices.ContainsFunc(f.errs, func(e *Error) bool { return e.Line == at.line && e.Column == at.column })
}

func (f *File) record(at position, path, message string) {
	// A mistake under an anchor is met once for each alias, and is one mistake.
	for _, e := range f.errs {
		if e.Line == at.line && e.Column == at.column && e.Message == message {
			f.repeats++
			return
		}
	}
	f.errs = append(f.errs, &Error{File: f.name, Line: at.line, Column: at.column, Path: path, Message: message})
}

// An Error is one mistake in a file.
type Error struct {
	File string
	// Line and Column count from 1. They are 0 when the whole file is meant.
	Line, Column int
	// Path is like "groups[0].mode", and empty for the document itself.
	Path    string
	Message string
}

// Error returns one line that is safe to print on a terminal.
func (e *Error) Error() string {
	var b strings.Builder
	b.WriteString(e.File)
	if e.Line > 0 {
		fmt.Fprintf(&b, ":%d:%d", e.Line, e.Column)
	}
	if e.Path != "" {
		b.WriteString(": " + e.Path)
	}
	b.WriteString(": " + e.Message)
	return terminal.Escape(b.String())
}

type position struct{ line, column int }

func (p position) errorf(format string, args ...any) *Error {
	return &Error{Line: p.line, Column: p.column, Message: fmt.Sprintf(format, args...)}
}

// writerTimeout is how long a named pipe may be without a writer.
const writerTimeout = 2 * time.Second

// ReadFile returns a file's contents, cut one byte past MaxSize. The file may be
// a pipe, as in "phloem check <(generate)".
func ReadFile(path string) (data []byte, err error) {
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
		for end := time.Now().Add(writerTimeout); !came && time.Now().Before(end); {
			ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(max(0, time.Until(end).Milliseconds()))+1)
			came = ready > 0
		}
	})
	return came
}
