package bgp

import (
	"fmt"
	"net/netip"
	"os"
	"time"
)

// CheckNext reports what would stop a successor with this configuration from starting.
func (s *Speaker) CheckNext(cfg Config) error {
	if err := cfg.Check(); err != nil {
		return err
	}
	if cfg.Socket == "" || cfg.Socket == s.wanted.Load().Socket {
		return nil
	}
	folder, err := prepare(cfg.Socket)
	if err != nil {
		return fmt.Errorf("bgp: client socket %s: %w", cfg.Socket, err)
	}
	return os.Remove(folder)
}

// Reconfigure takes a configuration that has passed CheckNext, and does not wait for its
// effect. It reports false if that needs a new Speaker. Only a session whose neighbour is gone
// or has another AS or password ends: the hold time and graceful restart are agreed when a session starts.
func (s *Speaker) Reconfigure(cfg Config) bool {
	if cfg.AS != s.cfg.AS || cfg.RouterID != s.cfg.RouterID || cfg.Socket != s.wanted.Load().Socket && !s.socket.move(cfg.Socket) {
		return false
	}
	s.wanted.Store(&cfg)
	s.LinksChanged()
	return true
}

// followConfig catches up with Reconfigure, up to what followLinks does.
func (s *Speaker) followConfig() {
	cfg := s.wanted.Load()
	s.cfg.Networks, s.cfg.GracefulRestart, s.cfg.RestartTime = cfg.Networks, cfg.GracefulRestart, cfg.RestartTime
	wanted := map[netip.Addr]Neighbor{}
	for _, n := range cfg.Neighbors {
		wanted[n.Address] = n
	}
	for addr, n := range s.sessions {
		if wanted[addr] != n.Neighbor {
			n.suspendedUntil = time.Time{}
			s.suspended.Delete(addr)
		}
		if wanted[addr].AS != n.AS || wanted[addr].Password != n.Password {
			n.attachment = attachment{}
			s.noteDown(n, "it was removed, or given another AS or password")
			s.restart(n)
			s.enrol(n.Neighbor, false)
			delete(s.sessions, addr)
		}
	}
	for addr, n := range wanted {
		if s.sessions[addr] == nil {
			s.sessions[addr] = &session{}
			s.enrol(n, true)
		}
		s.sessions[addr].Neighbor = n
		if t := s.transportTo(addr); t != nil {
			t.prefixes.SetLimit(n.MaxPrefixes)
		}
	}
}
