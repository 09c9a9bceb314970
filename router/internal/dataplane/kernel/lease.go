package kernel

import (
	"errors"
	"fmt"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// The name and the keys of the map in bpf/maps.h.
const (
	leaseName = "lease"

	leaseEnd, relearningTime = uint32(0), uint32(1)
)

// A Lease says until when a program forwards. It outlives the process.
type Lease struct{ values *ebpf.Map }

// OpenLease finds that of any loaded program, for the caller to close. It needs
// CAP_SYS_ADMIN.
func OpenLease(programID int) (Lease, error) {
	program, err := ebpf.NewProgramFromID(ebpf.ProgramID(programID))
	if err != nil {
		return Lease{}, err
	}
	info, err := program.Info()
	if err = errors.Join(err, program.Close()); err != nil {
		return Lease{}, err
	}
	ids, _ := info.MapIDs()
	for _, id := range ids {
		m, err := ebpf.NewMapFromID(id)
		if err != nil {
			return Lease{}, err
		}
		if about, err := m.Info(); err == nil && about.Name == leaseName {
			return Lease{m}, nil
		}
		_ = m.Close()
	}
	return Lease{}, errors.New("the program has no lease")
}

// Close lets go of a lease from OpenLease, without ending it.
func (l Lease) Close() error { return l.values.Close() }

// monotonic reads the clock that the program reads, which cannot fail.
func monotonic() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now)
	return time.Duration(now.Nano())
}

// Renew lets the program forward for d from now, and no longer.
func (l Lease) Renew(d time.Duration) error {
	var end time.Duration
	if d > 0 {
		end = monotonic() + d
	}
	if err := l.values.Put(leaseEnd, end); err != nil {
		return fmt.Errorf("renewing the lease: %w", err)
	}
	return nil
}

// Remaining is how long the program will still forward.
func (l Lease) Remaining() time.Duration { return max(0, l.read(leaseEnd)-monotonic()) }

// Bequeath leaves word of how long a successor has to listen.
func (l Lease) Bequeath(d time.Duration) error {
	if err := l.values.Put(relearningTime, d); err != nil {
		return fmt.Errorf("storing the time to relearn: %w", err)
	}
	return nil
}

// RelearnTime is what Bequeath was given, or zero.
func (l Lease) RelearnTime() time.Duration { return l.read(relearningTime) }

// read returns zero for a key that the program's release did not have.
func (l Lease) read(key uint32) time.Duration {
	var value int64
	_ = l.values.Lookup(key, &value)
	return time.Duration(value)
}
