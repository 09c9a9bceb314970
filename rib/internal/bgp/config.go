package bgp

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/vrf"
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
	// VRF holds the sessions. Reconfigure does not change it.
	VRF vrf.VRF
}

// A Neighbor is a configured peer. Its fields are those of rib.Neighbor.
type Neighbor struct {
	Address     netip.Addr
	Interface   string
	AS          uint32
	External    bool
	HoldTime    time.Duration
	Password    string
	MaxPrefixes uint32
}

// key is the address by which GoBGP and this package know a neighbour.
func (n Neighbor) key() netip.Addr { return keyOf(cmp.Or(n.Address, anyRouter), n.Interface) }

// anyRouter stands for the address of a neighbour that is named by its interface. No node has it (RFC 4291, section 2.6.1).
var anyRouter = netip.MustParseAddr("fe80::")

func (n Neighbor) byInterface() bool { return !n.Address.IsValid() && n.Interface != "" }

// keyOf gives each link's link-local addresses a /64 of their own within fe80::/16. GoBGP drops
// an address's zone, and would take fe80::1 on two links for one peer in its policies and paths.
func keyOf(a netip.Addr, link string) netip.Addr {
	if !table.NeedsLink(a) {
		return a
	}
	octets, digest := a.As16(), sha256.Sum256([]byte(link))
	subtle.XORBytes(octets[2:8], octets[2:8], digest[:6])
	return netip.AddrFrom16(octets)
}

// name is how a user writes the neighbour.
func (n Neighbor) name() string {
	return status.Peer{Address: n.Address, Interface: n.Interface}.Name()
}

// needsIPv6 reports whether any session may run over that family.
func (c Config) needsIPv6() bool {
	return c.IPv6 || slices.ContainsFunc(c.Neighbors, Neighbor.byInterface)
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
		if !p.IsValid() || p.Addr().Is6() && (!c.IPv6 || !table.IsNetwork(p.Masked())) {
			return fmt.Errorf("the network %s must be IPv4 or, with IPv6 on, IPv6 unicast and not link-local", p)
		}
	}
	seen := map[netip.Addr]bool{}
	passwords := map[netip.Addr]string{}
	for _, n := range c.Neighbors {
		if err := table.CheckGateway(n.Address, n.Interface, c.IPv6); err != nil && !n.byInterface() {
			return fmt.Errorf("the neighbour %w", err)
		}
		switch other, shared := passwords[n.Address]; {
		case seen[n.key()]:
			return fmt.Errorf("the neighbour %s is given twice", n.name())
		case n.Address.IsValid() && slices.ContainsFunc(c.Neighbors, func(o Neighbor) bool { return o.byInterface() && o.Interface == n.Interface }):
			return fmt.Errorf("the neighbour %s is also given by its interface alone", n.name())
		case shared && other != n.Password && !n.byInterface():
			return fmt.Errorf("the neighbours at %s must have the same password, since Linux keeps one for an address", n.Address)
		case n.AS == 0 && !n.External:
			return fmt.Errorf("the AS number of the neighbour %s must not be 0", n.name())
		case n.AS != 0 && n.External:
			return fmt.Errorf("the neighbour %s may have any external AS number, and so takes none", n.name())
		case n.HoldTime != 0 && (n.HoldTime < 3*time.Second || n.HoldTime > 65535*time.Second):
			return fmt.Errorf("the hold time %s of the neighbour %s must be from 3 to 65535 seconds", n.HoldTime, n.name())
		}
		if err := checkPassword(n); err != nil {
			return fmt.Errorf("the password of the neighbour %s: %w", n.name(), err)
		}
		seen[n.key()], passwords[n.Address] = true, n.Password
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
// or has another AS or password ends: the hold time, families and graceful restart are agreed when a session starts.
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
	s.cfg.Neighbors, s.cfg.IPv6 = cfg.Neighbors, cfg.IPv6
	wanted := map[netip.Addr]Neighbor{}
	for _, n := range cfg.Neighbors {
		wanted[n.key()] = n
	}
	for addr, n := range s.sessions {
		if wanted[addr] != n.Neighbor {
			n.suspendedUntil = time.Time{}
			s.suspended.Delete(addr)
		}
		if next, stays := wanted[addr]; !stays || next.AS != n.AS || next.Password != n.Password {
			s.stopDiscovery(n)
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
