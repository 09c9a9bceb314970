// Package claim keeps a second router out of a network namespace. It would take the
// first one's filters, routes and addresses for what a crash had left behind.
//
// The lock is a packet fanout group with room for one socket. Unlike a file it belongs
// to the namespace, ends with the process, and cannot be taken without CAP_NET_RAW.
package claim

import (
	"encoding/binary"
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

// ErrTaken says that another router has the namespace.
var ErrTaken = errors.New("another router runs in this network namespace; stop it, or add your interfaces to its configuration and reload it")

const (
	groupID = 0x5048
	// etherType is one that nothing sends. It reads the same in either byte order.
	etherType = 0xfefe
	// patience allows for a router that was killed just now and is still closing its sockets.
	patience = 2 * time.Second
)

// Namespace holds the process's network namespace until release is called. Errors
// other than ErrTaken mean that the lock cannot be had here, as before Linux 5.11.
func Namespace() (release func() error, err error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, etherType)
	if err != nil {
		return nil, err
	}
	// struct fanout_args: ID and type in one word, then the number of members.
	args := binary.NativeEndian.AppendUint32(binary.NativeEndian.AppendUint32(nil, unix.PACKET_FANOUT_HASH<<16|groupID), 1)
	for deadline := time.Now().Add(patience); ; time.Sleep(10 * time.Millisecond) {
		err = unix.SetsockoptString(fd, unix.SOL_PACKET, unix.PACKET_FANOUT, string(args))
		if !errors.Is(err, unix.ENOSPC) {
			break
		}
		if time.Now().After(deadline) {
			err = ErrTaken
			break
		}
	}
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return func() error { return unix.Close(fd) }, nil
}
