package bgp

import (
	"errors"
	"fmt"
	"net/netip"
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
}

// A Neighbor is a configured peer. Its fields are those of rib.Neighbor.
type Neighbor struct {
	Address     netip.Addr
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
		case !table.IsGateway(n.Address):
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
