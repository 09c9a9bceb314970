package ipcmd

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// setOffload switches transmit checksum offload, and with it what depends on it.
func setOffload(device string, on bool) error {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(socket) }()

	// These are the kernel's struct ethtool_value and struct ifreq.
	type value struct{ command, data uint32 }
	request := struct {
		name  [unix.IFNAMSIZ]byte
		value *value
		_     [unsafe.Sizeof(unix.Ifreq{})]byte
	}{value: &value{command: unix.ETHTOOL_STXCSUM}}
	copy(request.name[:], device)
	if on {
		request.value.data = 1
	}
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(socket), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return errno
	}
	return nil
}
