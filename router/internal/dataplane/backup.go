package dataplane

import (
	"errors"
	"fmt"
	"maps"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/router/internal/dataplane/tchook"
)

// A backup forwards in the daemon what reaches the IP stack without having passed the
// eBPF program, which marks every packet that it sees. So no packet is forwarded by both, and none
// that another program or filter has dropped by either.
type backup struct {
	*userspacePlane
	changed func()

	// The relay's lock guards these. exposed holds the links on which a packet can miss the program.
	// On any other, one without the mark has only lost it.
	exposed map[int]bool
	missed  map[int]losses
}

// isExposed leaves out XDP, after which a packet meets the program or nothing.
func isExposed(s tchook.State) bool { return s.Hook == "" || hasOthersAhead(s) }

// openBackup starts one with the plane's ports, tables and lease.
func (p *ebpfPlane) openBackup() (*backup, error) {
	tables, err := p.fast.Snapshot()
	if err != nil {
		return nil, err
	}
	r, err := newRelay(p.outbox)
	if err != nil {
		return nil, err
	}
	s := &backup{userspacePlane: newUserspace(r), changed: p.hooks.signal, missed: map[int]losses{}}
	s.table.Apply(tables)
	s.matches.follow(tables.Networks)
	p.mu.Lock()
	r.ports, r.began, r.leaseEnd = maps.Clone(p.ports), p.began, p.leaseEnd
	p.mu.Unlock()
	s.intake.handle, s.exposed = s.forward, p.hooks.where(isExposed)
	if err := r.listen(s.intake, unix.ETH_P_IP, ifMulticast(p.fast.OnlyUnseen(maxFrame)...)); err != nil {
		return nil, errors.Join(err, r.closeSockets())
	}
	return s, nil
}

func (s *backup) forward(a arrival) {
	if !s.exposed[a.index] {
		return
	}
	before := s.counters[received]
	s.userspacePlane.forward(a)
	if count := s.counters[received] - before; count > 0 {
		old := s.missed[a.index]
		s.missed[a.index] = losses{old.packets + count, time.Now()}
		if time.Since(old.at) > bypassLasts {
			s.changed()
		}
	}
}

// cover has the backup serve the exposed links. It is opened for the first, and then stays.
func (p *ebpfPlane) cover() (err error) {
	exposed := p.hooks.where(isExposed)
	if s := p.backup; s != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		for index := range exposed {
			s.exposed[index] = true
		}
		err = s.catchUp()
		s.exposed = exposed
	} else if len(exposed) > 0 {
		p.backup, err = p.openBackup()
	}
	if err != nil {
		time.AfterFunc(time.Second, p.hooks.signal) // to try again
		return fmt.Errorf("forwarding the packets that miss the eBPF program: %w", err)
	}
	return nil
}

func (p *ebpfPlane) Ingress() (map[int]status.Ingress, error) {
	err := p.cover()
	hooks := p.hooks.report()
	if s := p.backup; s != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		for index, missed := range s.missed {
			if h, ok := hooks[index]; ok {
				h.Missed, h.Bypassed = missed.packets, s.exposed[index] && time.Since(missed.at) <= bypassLasts
				hooks[index] = h
			} else {
				delete(s.missed, index)
			}
		}
	}
	return hooks, err
}
