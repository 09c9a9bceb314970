// Package runner carries out the commands of package labs, where each is described.
package runner

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/labs/internal/check"
	"github.com/phloem-router/phloem/labs/internal/deploy"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/frr"
	"github.com/phloem-router/phloem/labs/internal/namespace"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// The errors that package labs exports.
var (
	ErrFailed   = errors.New("the lab failed")
	ErrNotFound = errors.New("not found")
)

// A notFound is ErrNotFound in words of its own.
type notFound string

func (e notFound) Error() string { return string(e) }
func (notFound) Unwrap() error   { return ErrNotFound }

// Options is labs.Options.
type Options struct {
	Dataplane       string
	CheckConfig     func(name string, data []byte) error
	Output          io.Writer
	JSON            bool
	JUnit, Progress io.Writer
	Keep            string
}

// text is where words for people go.
func (o Options) text() io.Writer {
	if o.Output == nil || o.JSON {
		return io.Discard
	}
	return o.Output
}

// Up builds a lab and leaves it running.
func (cat Catalog) Up(ctx context.Context, name string, o Options) error {
	l, err := cat.open(name, topology.ReadToBuild)
	if err != nil {
		return err
	}
	planErr := l.readPlan()
	if errors.Is(planErr, expect.ErrNoPlan) {
		planErr = nil
	}
	if err := errors.Join(l.checkConfigs(o), planErr); err != nil {
		return err
	}
	// A guest ends with its command, and a lab that is up would end with it.
	if err := l.needOthers([]string{"lab", "run", operand(name)}); err != nil {
		return err
	}
	if err := asRoot("up"); err != nil {
		return err
	}
	if l.Folder, err = l.files.OnDisk(); err != nil {
		return err
	}
	if err := l.build(ctx, o); err != nil {
		return err
	}
	c, err := l.attach(ctx)
	if err != nil {
		return errors.Join(err, deploy.Down(l.Name))
	}
	defer c.Close()
	w, routers := o.text(), c.Routers()
	notes := append(fallbackNotes(routers), l.Notes...)
	if slices.ContainsFunc(l.Nodes, func(n *topology.Node) bool { return n.FRR.Runs(frr.OSPFD) }) {
		notes = append(notes, "With its default timers, OSPF takes about a minute to find its routes.")
	}
	report.WriteNotes(w, notes)
	var plane string
	if name := report.Dataplane(routers); name != "none" {
		plane = " (data plane " + name + ")"
	}
	fmt.Fprintf(w, "\nLab %s is up%s, with logs in %s. Next:\n\n", l.Name, plane, deploy.Record(l.Name))
	if len(l.plan.Steps) > 0 {
		fmt.Fprintf(w, "  phloem lab check %s\n", l.given)
	}
	if names := l.Names((*topology.Node).IsPhloem); len(names) > 0 {
		fmt.Fprintf(w, "  phloem lab exec %s %s phloem show routes\n", l.given, names[0])
		if l.Folder != "" {
			fmt.Fprintf(w, "  phloem lab exec %s %s phloem reload   # after you edit %s\n", l.given, names[0], l.Node(names[0]).ConfigName)
		}
	}
	if names := l.Names(func(n *topology.Node) bool { return n.FRR != nil }); len(names) > 0 {
		table := "ip route"
		if config := l.Node(names[0]).FRR; config.Runs(frr.PIM6D) && l.IsIPv6Only() {
			table = "ipv6 mroute"
		} else if config.Runs(frr.PIMD) {
			table = "ip mroute"
		}
		fmt.Fprintf(w, "  phloem lab exec %s %s vtysh -c 'show %s'\n", l.given, names[0], table)
	}
	fmt.Fprintf(w, "  phloem lab down %s\n", l.given)
	return nil
}

// Check judges a lab that is running.
func (cat Catalog) Check(ctx context.Context, name string, o Options) (err error) {
	defer func() { o.recordError(name, err) }()
	start := time.Now()
	l, err := cat.open(name, topology.Read)
	if err != nil {
		return err
	}
	// The steps can name hosts whose addresses only the running lab knows.
	if err := l.needRunning(ctx, "check"); err != nil {
		if _, mistake := cat.load(name, o); mistake != nil && !errors.Is(mistake, topology.ErrNoStandIn) {
			return mistake // which would keep the lab from starting
		}
		return err
	}
	if err := l.readPlan(); err != nil {
		return err
	}
	release, err := l.reserve()
	if err != nil {
		return err
	}
	defer release()
	report.WriteHeading(o.text(), "Lab "+l.Name, l.plan.Summary)
	r, err := l.check(ctx, o, start)
	if err != nil {
		return err
	}
	switch {
	case !r.Passed:
		r.Notes = append(r.Notes, "The lab stays as the last step left it. "+l.restartAdvice())
	case len(l.plan.Lasting) > 0:
		r.Notes = append(r.Notes, fmt.Sprintf("This check cannot be repeated, because no step undoes these: %s. %s",
			strings.Join(l.plan.Lasting, "; "), l.restartAdvice()))
	}
	return conclude(r, o)
}

// Exec replaces the process with a command on one node.
func (cat Catalog) Exec(name, node string, command []string) error {
	lab, t, err := cat.identify(name)
	if err != nil {
		return err
	}
	if err := asRoot("exec"); err != nil {
		return err
	}
	nodes, ns := deploy.Nodes(lab), namespace.Of(lab, node)
	if !deploy.IsUp(lab) && t != nil {
		if nodes, err = deploy.Locate(context.Background(), t); err != nil {
			return err
		}
		if slices.Sort(nodes); t.Node(node) != nil {
			ns = t.Namespace(node)
		}
	}
	switch {
	case len(nodes) == 0:
		return notUp(lab, labWord(name))
	case !slices.Contains(nodes, node):
		return notFound(fmt.Sprintf("lab %s has no node %q; use one of: %s", lab, node, strings.Join(nodes, ", ")))
	case len(command) == 0:
		return errors.New("no command to run")
	}
	return deploy.Exec(lab, node, ns, command)
}

// Down removes a lab, and reports whether it was up.
func (cat Catalog) Down(name string) (bool, error) {
	lab, _, err := cat.identify(name)
	if err != nil || !deploy.IsUp(lab) {
		return false, err
	}
	if err := asRoot("down"); err != nil {
		return true, err
	}
	return true, deploy.Down(lab)
}

func asRoot(command string) error {
	if os.Geteuid() != 0 {
		return needRoot(fmt.Errorf(`"lab %s" needs root, although "lab run" may not`, command))
	}
	return nil
}

// Trace follows a group's packets from one host to another.
func (cat Catalog) Trace(ctx context.Context, name, from, to string, group netip.Addr, o Options) error {
	if _, _, err := control.ParseChannel(group.String(), ""); err != nil {
		return err
	}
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
	c, err := l.visit(ctx, "trace")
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

func (l *lab) visit(ctx context.Context, command string) (*check.Checker, error) {
	if err := l.needRunning(ctx, command); err != nil {
		return nil, err
	}
	return check.New(ctx, l.Topology, true)
}
