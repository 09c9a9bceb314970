// Package sockopt sets and reads the options of sockets, where package unix has no one call for it.
package sockopt

import (
	"syscall"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// Control lends a connection's descriptor to a function.
func Control(raw syscall.RawConn, use func(fd int) error) (err error) {
	if closed := raw.Control(func(fd uintptr) { err = use(int(fd)) }); closed != nil {
		return closed
	}
	return err
}

// With is Control for a connection that is not raw.
func With(conn syscall.Conn, use func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	return Control(raw, use)
}

// GrowReceiving grows that buffer past the system's limit where this is permitted, and otherwise up to it.
func GrowReceiving(fd, size int) error { return grow(fd, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, size) }

// GrowSending does the same for the other buffer.
func GrowSending(fd, size int) error { return grow(fd, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, size) }

func grow(fd, forced, limited, size int) error {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, size) == nil {
		return nil
	}
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, limited, size)
}

// Filter has a socket receive only what a program accepts.
func Filter(fd int, instructions []bpf.Instruction) error {
	program, err := bpf.Assemble(instructions)
	if err != nil {
		return err
	}
	filter := make([]unix.SockFilter, len(program))
	for i, in := range program {
		filter[i] = unix.SockFilter{Code: in.Op, Jt: in.Jt, Jf: in.Jf, K: in.K}
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
}

// Get reads an option of any layout. It passes the buffer in as well as out.
func Get(fd, level, option int, buffer []byte) error {
	size := uint32(len(buffer))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), uintptr(level), uintptr(option), uintptr(unsafe.Pointer(&buffer[0])), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return errno
	}
	return nil
}
