package labs

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/labs/internal/check"
	"github.com/phloem-router/phloem/labs/internal/picture"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/survey"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// Trace follows a group's packets from one host of a running lab to another, and stops at the
// first hop that fails. It listens on the links, and for a host that is silent sends packets of its own.
// It needs root, and returns ErrFailed if the packets do not all arrive.
func Trace(ctx context.Context, name, from, to string, group netip.Addr, o Options) error {
	l, err := open(name, topology.Read)
	if err != nil {
		return err
	}
	needHosts := func(isHost func(*topology.Node) bool) error {
		for _, host := range []string{from, to} {
			if hosts := l.Names(isHost); !slices.Contains(hosts, host) {
				return notFound(fmt.Sprintf("lab %s has no host %q; use one of: %s", l.Name, host, strings.Join(hosts, ", ")))
			}
		}
		return nil
	}
	if err := needHosts((*topology.Node).CouldBeHost); err != nil {
		return err
	}
	c, err := l.visit(ctx, "trace", group)
	if err != nil {
		return err
	}
	if err := needHosts((*topology.Node).IsHost); err != nil {
		return err
	}
	t, err := c.Trace(ctx, from, to, group)
	if err != nil {
		return err
	}
	report.WriteTrace(o.text(), t)
	return Options{JSON: o.JSON, Output: o.Output}.publish(t, report.JUnit{}, t.Arrives)
}

// Draw returns a picture of a lab, in the format "svg", "dot" or "mermaid". Unless group is
// the zero Addr, the picture shows that group's tree, and the packets that pass in about a
// second. The lab must then be running, and Draw needs root.
func Draw(ctx context.Context, name string, group netip.Addr, format string) (string, error) {
	l, err := open(name, topology.Read)
	if err != nil {
		return "", err
	}
	s := &survey.Survey{Lab: l.Topology}
	if group.IsValid() {
		c, err := l.visit(ctx, "draw", group)
		if err != nil {
			return "", err
		}
		if s, err = c.Survey(ctx, group, netip.Addr{}); err != nil {
			return "", err
		}
		if err := c.Listen(ctx, s, check.Listening); err != nil {
			return "", err
		}
	}
	switch p := picture.Of(s); format {
	case "svg":
		return p.SVG()
	case "dot":
		return p.DOT(), nil
	case "mermaid":
		return p.Mermaid(), nil
	}
	return "", fmt.Errorf("%q is not a format; use svg, dot or mermaid", format)
}

func (l *lab) visit(ctx context.Context, command string, group netip.Addr) (*check.Checker, error) {
	if _, _, err := control.ParseChannel(group.String(), ""); err != nil {
		return nil, err
	}
	if err := l.needRunning(ctx, command); err != nil {
		return nil, err
	}
	return check.Visit(ctx, l.Topology)
}
