// Package labs builds small networks of Phloem and other routers out of network
// namespaces, sends traffic through them, and judges what arrives.
//
// It is the working part of "phloem lab", and serves only a program that is the
// phloem command: a Phloem router is the running program, as "phloem run".
//
// Wherever a function takes a lab's name, it also takes the path of a folder
// with a containerlab topology, or of the topology itself. Run and Check also
// need an expect.yml there.
package labs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/phloem-router/phloem/labs/internal/deploy"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/frr"
	"github.com/phloem-router/phloem/labs/internal/namespace"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

var (
	// ErrFailed means that a lab did not pass, and that the reason has been
	// written out already.
	ErrFailed = errors.New("the lab failed")
	// ErrNotFound means that there is no lab or node of the given name.
	ErrNotFound = errors.New("not found")
)

// A notFound is ErrNotFound in words of its own.
type notFound string

func (e notFound) Error() string { return string(e) }
func (notFound) Unwrap() error   { return ErrNotFound }

// Options adjusts Run, Up and Check. The zero value is usable.
type Options struct {
	// Dataplane is "auto", "ebpf" or "userspace". If it is empty, each
	// router's configuration decides. Check takes the routers as they are.
	Dataplane string
	// CheckConfig, if set, is given each router's configuration, with the
	// file's name for its errors, before anything is built.
	CheckConfig func(name string, data []byte) error
	// Output, if set, gets the progress and the report.
	Output io.Writer
	// JSON makes Run, Check and Trace write one JSON document in place of text.
	JSON bool
	// JUnit, if set, gets the outcome of Run or Check as JUnit XML, also after
	// an error.
	JUnit io.Writer
	// Progress, if set, is told of work that takes long: in one changing line if it is a
	// terminal, and otherwise in plain lines.
	Progress io.Writer
	// Keep, if set, is a new or empty folder in which Run saves the routers' logs and
	// state, and a capture of each link.
	Keep string
}

// text is where words for people go.
func (o Options) text() io.Writer {
	if o.Output == nil || o.JSON {
		return io.Discard
	}
	return o.Output
}

// Run builds a lab, checks it, and leaves nothing behind. It needs no root
// where the system allows user namespaces. Given a suite, it does so with each
// of its labs.
//
// Run starts the program again, with the same arguments, in namespaces of its
// own. That process must come to the same call, and then exit: with status 0
// if Run returned nil, and otherwise with 1, having shown any error but
// ErrFailed.
func Run(ctx context.Context, name string, o Options) error {
	return o.recordError(name, run(ctx, name, o))
}

// Up builds a lab and leaves it running. It needs root.
func Up(ctx context.Context, name string, o Options) error {
	l, err := open(name, topology.ReadToBuild)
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
	}
	if names := l.Names(func(n *topology.Node) bool { return n.FRR != nil }); len(names) > 0 {
		table := "route"
		if l.Node(names[0]).FRR.Runs(frr.PIMD) {
			table = "mroute"
		}
		fmt.Fprintf(w, "  phloem lab exec %s %s vtysh -c 'show ip %s'\n", l.given, names[0], table)
	}
	fmt.Fprintf(w, "  phloem lab down %s\n", l.given)
	return nil
}

// Check judges a lab that is running, whether Up or containerlab built it. It
// needs root.
func Check(ctx context.Context, name string, o Options) error {
	return o.recordError(name, checkInPlace(ctx, name, o))
}

func checkInPlace(ctx context.Context, name string, o Options) error {
	start := time.Now()
	l, err := open(name, topology.Read)
	if err != nil {
		return err
	}
	// The steps can name hosts whose addresses only the running lab knows.
	if err := l.needRunning(ctx, "check"); err != nil {
		if _, mistake := load(name, o); mistake != nil && !errors.Is(mistake, topology.ErrNoStandIn) {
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

// Exec replaces the calling process with a command that runs in the network of
// one node of a running lab. It needs root, and returns only if it fails.
func Exec(name, node string, command []string) error {
	lab, t, err := identify(name)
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

// Down ends the processes of a lab that Up built, and removes it. It reports
// whether the lab was up, and needs root if so.
func Down(name string) (bool, error) {
	lab, _, err := identify(name)
	if err != nil {
		return false, err
	}
	if !deploy.IsUp(lab) {
		return false, nil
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
