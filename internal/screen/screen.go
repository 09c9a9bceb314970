// Package screen takes over a terminal for a display that is redrawn, and gives it back as it was.
package screen

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"golang.org/x/term"

	"github.com/phloem-router/phloem/internal/terminal"
)

// These switch to the alternate screen, with no cursor and no wrapping of lines, and back.
const (
	enter = "\x1b[?1049h\x1b[?25l\x1b[?7l"
	leave = "\x1b[?7h\x1b[?25h\x1b[?1049l"
)

// quitKeys are q, Ctrl-C, Ctrl-D and Ctrl-\.
const quitKeys = "qQ\x03\x04\x1c"

// A Screen is a terminal in use.
type Screen struct {
	// Resized has a value when the display is to be drawn again.
	Resized chan os.Signal
	// Quit is closed when the user asks to.
	Quit chan struct{}

	out, in *os.File
	before  *term.State // nil if in is no terminal
}

// Of returns w if it is a terminal that can be drawn on, and otherwise nil.
func Of(w io.Writer) *os.File {
	if file, ok := w.(*os.File); ok && os.Getenv("TERM") != "dumb" && term.IsTerminal(int(file.Fd())) {
		return file
	}
	return nil
}

// Open reads keys from in, if that is a terminal too, for as long as the process lasts.
func Open(out, in *os.File) (s *Screen, err error) {
	s = &Screen{Resized: make(chan os.Signal, 1), Quit: make(chan struct{}), out: out, in: in}
	if term.IsTerminal(int(in.Fd())) {
		if s.before, err = term.MakeRaw(int(in.Fd())); err != nil {
			return nil, fmt.Errorf("setting up the terminal: %w", err)
		}
		go s.readKeys()
	}
	signal.Notify(s.Resized, syscall.SIGWINCH, syscall.SIGCONT)
	if _, err := out.WriteString(enter); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Screen) readKeys() {
	defer close(s.Quit)
	for keys := make([]byte, 64); ; {
		n, err := s.in.Read(keys)
		// A key such as F2 sends a sequence that ends in a letter.
		if typed, _, _ := bytes.Cut(keys[:n], []byte{0x1b}); err != nil || bytes.ContainsAny(typed, quitKeys) {
			return
		}
	}
}

// Draw replaces the display with the printable lines that layout gives for the present size, and cuts what exceeds that.
func (s *Screen) Draw(layout func(width, height int) []string) error {
	width, height, _ := term.GetSize(int(s.out.Fd())) // zero if unknown, as on a serial line
	width, height = cmp.Or(width, 80), cmp.Or(height, 24)
	lines := layout(width, height)
	var frame strings.Builder
	for row := range height {
		if fmt.Fprintf(&frame, "\x1b[%d;1H\x1b[K", row+1); row < len(lines) {
			frame.WriteString(terminal.Clip(lines[row], width))
		}
	}
	_, err := s.out.WriteString(frame.String())
	return err
}

// Close restores the terminal.
func (s *Screen) Close() error {
	signal.Stop(s.Resized)
	_, err := s.out.WriteString(leave)
	if s.before != nil {
		err = errors.Join(err, term.Restore(int(s.in.Fd()), s.before))
	}
	return err
}
