package runner

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"slices"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/labs/internal/check"
	"github.com/phloem-router/phloem/labs/internal/deploy"
	"github.com/phloem-router/phloem/labs/internal/picture"
	"github.com/phloem-router/phloem/labs/internal/survey"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// Drawing is labs.Drawing.
type Drawing struct {
	Group            netip.Addr
	Format           string
	Addresses, Rates bool
}

// Draw returns a picture of a lab.
func (cat Catalog) Draw(ctx context.Context, name string, d Drawing) (string, error) {
	l, err := cat.open(name, topology.Read)
	if err != nil {
		return "", err
	}
	s, err := l.survey(ctx, d)
	if err == nil && d.Addresses {
		s.Addresses, err = l.addresses(ctx)
	}
	if err != nil {
		return "", err
	}
	switch p := picture.Of(s); d.Format {
	case "svg":
		return p.SVG()
	case "dot":
		return p.DOT(), nil
	case "mermaid":
		return p.Mermaid(), nil
	}
	return "", fmt.Errorf("%q is not a format; use svg, dot or mermaid", d.Format)
}

// survey looks at the running lab only for a group or for rates.
func (l *lab) survey(ctx context.Context, d Drawing) (s *survey.Survey, err error) {
	s = &survey.Survey{Lab: l.Topology}
	if !d.Group.IsValid() && !d.Rates {
		return s, nil
	}
	if _, _, err := control.ParseChannel(d.Group.String(), ""); err != nil && d.Group.IsValid() {
		return nil, err
	}
	c, err := l.visit(ctx, "draw")
	if err != nil {
		return nil, err
	}
	if d.Group.IsValid() {
		if s, err = c.Survey(ctx, d.Group, netip.Addr{}); err != nil {
			return nil, err
		}
		err = c.Listen(ctx, s, check.Listening)
	}
	if err == nil && d.Rates {
		s.Rates, err = c.Rates(ctx, d.Group)
	}
	return s, err
}

// addresses asks the kernel of each node that runs, if this is root, and otherwise the lab's files.
func (l *lab) addresses(ctx context.Context) (all map[string][]topology.Address, err error) {
	if l.present == nil && os.Geteuid() == 0 {
		if l.present, err = deploy.Locate(ctx, l.Topology); err != nil {
			return nil, err
		}
	}
	all = map[string][]topology.Address{}
	for _, n := range l.Nodes {
		if !slices.Contains(l.present, n.Name) || n.IsBridge() {
			all[n.Name] = n.WrittenAddresses()
			continue
		}
		devices, err := l.Namespace(n.Name).Devices()
		if err != nil {
			return nil, fmt.Errorf("on %s: %w", n.Name, err)
		}
		for _, device := range devices {
			for _, p := range device.Addresses {
				// Linux gives every interface a link-local IPv6 address, which says nothing unless somebody chose it.
				a := topology.Address{Device: device.Name, Prefix: p}
				automatic := p.Addr().IsLoopback() || p.Addr().Is6() && p.Addr().IsLinkLocalUnicast() && !slices.Contains(n.WrittenAddresses(), a)
				if !automatic && (device.Name == "lo" || n.IsLabInterface(device.Name)) {
					all[n.Name] = append(all[n.Name], a)
				}
			}
		}
	}
	return all, nil
}
