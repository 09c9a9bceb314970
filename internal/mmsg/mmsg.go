// Package mmsg sends and receives many frames of a packet socket in one system call,
// and allocates nothing while it does. The batches of x/net serve IP sockets only.
package mmsg

import (
	"encoding/binary"
	"unsafe"

	"golang.org/x/sys/unix"
)

// header is struct mmsghdr.
type header struct {
	unix.Msghdr
	length uint32
}

// A Batch has a fixed number of places for frames.
type Batch struct {
	headers []header
	vectors []unix.Iovec
	// Links holds where each frame is to go, or where it came from.
	Links []unix.RawSockaddrLinklayer
}

// New returns a batch whose places have no buffers yet.
func New(size int) *Batch {
	b := &Batch{headers: make([]header, size), vectors: make([]unix.Iovec, size), Links: make([]unix.RawSockaddrLinklayer, size)}
	for i := range b.headers {
		b.Links[i].Family = unix.AF_PACKET
		b.headers[i].Msghdr = unix.Msghdr{
			Name: (*byte)(unsafe.Pointer(&b.Links[i])), Namelen: unix.SizeofSockaddrLinklayer, Iov: &b.vectors[i], Iovlen: 1,
		}
	}
	return b
}

// Set gives a place the frame to send, or the buffer to receive into.
func (b *Batch) Set(place int, buffer []byte) {
	b.vectors[place].Base = unsafe.SliceData(buffer)
	b.vectors[place].SetLen(len(buffer))
}

// Send sends the frames from one place up to another, and returns how many went. It
// stops at one that fails, and gives the reason only if that is the first.
func (b *Batch) Send(fd, from, to int) (int, unix.Errno) {
	return b.call(unix.SYS_SENDMMSG, fd, from, to)
}

// Receive fills places from the first, without waiting. An error that follows some
// frames is kept for the next call.
func (b *Batch) Receive(fd int) (int, unix.Errno) {
	n, errno := b.call(unix.SYS_RECVMMSG, fd, 0, len(b.headers))
	for i := range n {
		b.headers[i].Namelen = unix.SizeofSockaddrLinklayer
	}
	return n, errno
}

// Received returns the frame that Receive has put in a place.
func (b *Batch) Received(place int) []byte {
	return unsafe.Slice(b.vectors[place].Base, b.headers[place].length)
}

// call never waits, so the scheduler need not hear of it.
func (b *Batch) call(number uintptr, fd, from, to int) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(number, uintptr(fd), uintptr(unsafe.Pointer(&b.headers[from])), uintptr(to-from), unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

// Protocol returns an EtherType as a packet socket's address holds it.
func Protocol(etherType uint16) uint16 {
	return binary.NativeEndian.Uint16([]byte{byte(etherType >> 8), byte(etherType)})
}
