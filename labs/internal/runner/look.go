package runner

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

// Trace follows a group's packets from one host to another.
func (cat Catalog) Trace(ctx context.Context, name, from, to string, group netip.Addr, o Options) error {
	l, err := cat.open(name, topology.Read)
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

// Draw returns a picture of a lab.
func (cat Catalog) Draw(ctx context.Context, name string, group netip.Addr, format string) (string, error) {
	l, err := cat.open(name, topology.Read)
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
