package bgp

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"github.com/phloem-router/phloem/rib/internal/table"
)

// Config is rib.BGP.
type Config struct {
	AS        uint32
	RouterID  netip.Addr
	Networks  []netip.Prefix
	Neighbors []Neighbor
	Socket    string

	GracefulRestart bool
	RestartTime     time.Duration

	// IPv6 is that of rib.Config.
	IPv6 bool
}

// A Neighbor is a configured peer. Its fields are those of rib.Neighbor.
type Neighbor struct {
	Address     netip.Addr
	Interface   string
	AS          uint32
	HoldTime    time.Duration
	Password    string
	MaxPrefixes uint32
}

// Check reports what New would refuse.
func (c Config) Check() error {
	if err := c.check(); err != nil {
		return fmt.Errorf("bgp: %w", err)
	}
	return nil
}

func (c Config) check() error {
	if c.AS == 0 {
		return errors.New("the AS number must not be 0")
	}
	if c.RouterID.IsValid() && (!c.RouterID.Is4() || c.RouterID.IsUnspecified()) {
		return fmt.Errorf("the router ID %s must be an IPv4 address other than 0.0.0.0", c.RouterID)
	}
	if c.RestartTime < 0 || c.RestartTime > 4095*time.Second {
		return fmt.Errorf("the restart time %s must be from 0 to 4095 seconds", c.RestartTime)
	}
	for _, p := range c.Networks {
		if !p.IsValid() || !p.Addr().Is4() {
			return fmt.Errorf("the network %s must be IPv4", p)
		}
	}
	seen := map[netip.Addr]bool{}
	for _, n := range c.Neighbors {
		switch {
		case !n.Address.Is4() || !table.IsGateway(n.Address):
			return fmt.Errorf("the neighbour %s is not an IPv4 unicast address", n.Address)
		case seen[n.Address]:
			return fmt.Errorf("the neighbour %s is given twice", n.Address)
		case n.AS == 0:
			return fmt.Errorf("the AS number of the neighbour %s must not be 0", n.Address)
		case n.HoldTime != 0 && (n.HoldTime < 3*time.Second || n.HoldTime > 65535*time.Second):
			return fmt.Errorf("the hold time %s of the neighbour %s must be from 3 to 65535 seconds", n.HoldTime, n.Address)
		}
		if err := checkPassword(n); err != nil {
			return fmt.Errorf("the password of the neighbour %s: %w", n.Address, err)
		}
		seen[n.Address] = true
	}
	return nil
}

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
