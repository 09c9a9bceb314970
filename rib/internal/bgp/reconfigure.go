package bgp

import (
	"fmt"
	"net/netip"
)

// Suits reports whether Reconfigure can take a configuration. Any other needs a new Speaker.
func (s *Speaker) Suits(cfg Config) bool { return cfg.AS == s.cfg.AS && cfg.RouterID == s.cfg.RouterID }

// Reconfigure takes a configuration that suits the Speaker, and does not wait for its
// effect. Only a session whose neighbour is gone or has another AS ends: the hold time
// and graceful restart are agreed when a session starts.
func (s *Speaker) Reconfigure(cfg Config) error {
	if err := cfg.Check(); err != nil {
		return err
	}
	if cfg.Socket != s.wanted.Load().Socket {
		if err := s.socket.move(cfg.Socket); err != nil {
			return fmt.Errorf("bgp: client socket %s: %w", cfg.Socket, err)
		}
	}
	s.wanted.Store(&cfg)
	s.LinksChanged()
	return nil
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
		if wanted[addr].AS != n.AS {
			n.attachment = attachment{}
			s.noteDown(n, "it is no longer configured")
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
	}
}
