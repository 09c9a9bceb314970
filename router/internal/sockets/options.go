package sockets

import (
	"errors"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

func withDescriptor(conn syscall.Conn, use func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var used error
	err = raw.Control(func(fd uintptr) { used = use(int(fd)) })
	return errors.Join(err, used)
}

// enlarge grows a socket's buffers past the system's limit where that is
// permitted, and otherwise up to it.
func enlarge(conn syscall.Conn) error { return withDescriptor(conn, enlargeDescriptor) }

func enlargeDescriptor(fd int) error {
	set := func(forced, plain int) error {
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, bufferSize) == nil {
			return nil
		}
		return unix.SetsockoptInt(fd, unix.SOL_SOCKET, plain, bufferSize)
	}
	return errors.Join(set(unix.SO_RCVBUFFORCE, unix.SO_RCVBUF), set(unix.SO_SNDBUFFORCE, unix.SO_SNDBUF))
}

// overflows is how many packets the kernel dropped for want of room in a socket.
func overflows(conn syscall.Conn) (uint64, error) {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	err := withDescriptor(conn, func(fd int) error {
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
			uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
		if errno != 0 {
			return errno
		}
		return nil
	})
	return uint64(info[unix.SK_MEMINFO_DROPS]), err
}
