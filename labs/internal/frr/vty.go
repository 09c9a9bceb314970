package frr

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"path/filepath"
)

const maxAnswer = 64 << 20

// A Router is the folder with one node's sockets.
type Router string

// Ask gives a daemon one command, as vtysh does, and returns what it printed.
func (r Router) Ask(ctx context.Context, daemon, command string) ([]byte, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "unix", filepath.Join(string(r), daemon+".vty"))
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	return converse(conn, daemon, command)
}

// converse ends a command with a zero byte. Its answer ends with three and a status.
func converse(conn io.ReadWriter, daemon, command string) (text []byte, err error) {
	var end [3]byte
	reader := bufio.NewReader(io.LimitReader(conn, maxAnswer))
	if _, err = io.WriteString(conn, command+"\x00"); err == nil {
		text, err = reader.ReadBytes(0)
	}
	if err == nil {
		_, err = io.ReadFull(reader, end[:])
	}
	if err != nil {
		return nil, fmt.Errorf("asking %s %q: %w", daemon, command, err)
	}
	// A daemon that has yet to be configured answers "{}" with a warning.
	if text = bytes.TrimSpace(text[:len(text)-1]); end[2] != 0 && string(text) != "{}" {
		return nil, fmt.Errorf("%s refused %q: %.200q", daemon, command, text)
	}
	return text, nil
}
