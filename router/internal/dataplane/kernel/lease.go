package kernel

import (
	"errors"
	"fmt"
	"time"

	"github.com/cilium/ebpf"

	"github.com/phloem-router/phloem/router/internal/restart"
)

// The name and the key of the map in bpf/maps.h.
const (
	leaseName = "lease"
	leaseEnd  = uint32(0)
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

// Renew lets the program forward for d from now, and no longer.
func (l Lease) Renew(d time.Duration) error {
	var end time.Duration
	if d > 0 {
		end = restart.Now() + d
	}
	if err := l.values.Put(leaseEnd, end); err != nil {
		return fmt.Errorf("renewing the lease: %w", err)
	}
	return nil
}

// Remaining is how long the program will still forward.
func (l Lease) Remaining() time.Duration {
	var end int64
	_ = l.values.Lookup(leaseEnd, &end) // an array has every key
	return max(0, time.Duration(end)-restart.Now())
}
