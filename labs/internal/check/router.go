package check

import (
	"context"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/frr"
	"github.com/phloem-router/phloem/labs/internal/namespace"
	"github.com/phloem-router/phloem/labs/internal/pimd"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

const (
	// answerTimeout ends the wait for a router that is frozen.
	answerTimeout = 15 * time.Second
	// exitTimeout is how long a router may outlive its socket.
	exitTimeout = 2 * time.Second
)

type router struct {
	name string
	// processes holds FRR's daemons, whose names are in daemons, and then any other software.
	processes []namespace.Process
	daemons   []string
	ask       func(context.Context, control.Query) (status.Report, error)
	plane     status.Dataplane
	socket    string // of Phloem
	// frr or pimd is the version of that software, if it is what runs.
	frr, pimd string
	// ended is set once a step has told the router to end.
	ended bool
}

func findRouter(ctx context.Context, n *topology.Node, ns namespace.Namespace) (*router, error) {
	if n.Software == topology.Pimd {
		return findPimd(ctx, n.Name, ns)
	}
	r := &router{name: n.Name, plane: status.Dataplane{Name: report.KernelPlane}}
	if n.FRR != nil {
		if err := r.findFRR(ctx, n, ns); err != nil {
			return nil, err
		}
	}
	if n.Software == topology.FRR {
		return r, nil
	}
	process, err := ns.Router()
	if err != nil {
		return nil, err
	}
	r.processes, r.socket = append(r.processes, process), process.Socket()
	askFRR := r.ask
	r.ask = func(ctx context.Context, q control.Query) (status.Report, error) {
		if q.Topic == status.BGP && r.runs(frr.BGPD) {
			return askFRR(ctx, q)
		}
		return control.Show(ctx, process.Socket(), q)
	}
	answer, err := r.show(ctx, control.Query{Topic: status.Interfaces})
	r.plane = answer.Dataplane
	return r, err
}

// findFRR wants only the daemons that it will ask, since FRR's own image starts others by rules of its own.
func (r *router) findFRR(ctx context.Context, n *topology.Node, ns namespace.Namespace) error {
	processes, err := ns.Processes()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	for _, daemon := range frr.Daemons() {
		i := slices.IndexFunc(processes, func(p namespace.Process) bool { return p.Command()[0] == daemon })
		asked := daemon == frr.Zebra || daemon == frr.BGPD || daemon == frr.PIMD || daemon == frr.PIM6D
		if i < 0 {
			if asked && n.FRR.Runs(daemon) && !slices.Contains(n.FRR.Unlisted, daemon) {
				return namespace.ErrNoRouter
			}
			continue
		}
		if r.processes, r.daemons = append(r.processes, processes[i]), append(r.daemons, daemon); asked {
			sockets := frr.Router(processes[i].File(frr.RunDir))
			r.ask = sockets.Show
			if r.frr, err = sockets.Version(ctx, daemon); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *router) runs(daemon string) bool { return slices.Contains(r.daemons, daemon) }

func findPimd(ctx context.Context, name string, ns namespace.Namespace) (*router, error) {
	daemon, err := pimd.In(ns)
	if err != nil {
		return nil, err
	}
	r := &router{name: name, plane: status.Dataplane{Name: report.KernelPlane}, processes: []namespace.Process{daemon.Process}, ask: daemon.Show}
	if r.pimd, err = daemon.Version(); err != nil {
		return nil, err
	}
	return r, daemon.Settle(ctx)
}

// whole reports whether none of the router's processes has ended.
func (r *router) whole() bool {
	return !slices.ContainsFunc(r.processes, func(p namespace.Process) bool { return !p.Running() })
}

func (r *router) show(ctx context.Context, q control.Query) (status.Report, error) {
	limited, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	answer, err := r.ask(limited, q)
	if err == nil {
		return answer, nil
	}
	// If the router is exiting, that is the failure to report.
	for deadline := time.Now().Add(exitTimeout); r.whole() && time.Now().Before(deadline); {
		if pause(ctx, pollInterval) != nil {
			break
		}
	}
	return answer, fmt.Errorf("%s does not answer: %w", r.name, err)
}

func (r *router) exited() bool { return !r.ended && !r.whole() }

// router returns nil for a node that is not one.
func (c *Checker) router(name string) *router {
	if i := slices.IndexFunc(c.routers, func(r *router) bool { return r.name == name }); i >= 0 {
		return c.routers[i]
	}
	return nil
}

func (c *Checker) allRunning() error {
	if i := slices.IndexFunc(c.routers, (*router).exited); i >= 0 {
		return fmt.Errorf("router %s exited unexpectedly", c.routers[i].name)
	}
	return nil
}

func (c *Checker) end(ctx context.Context, a expect.End, timeout time.Duration) error {
	if err := c.allRunning(); err != nil {
		return err
	}
	r, signal := c.router(a.Router), syscall.SIGTERM
	if a.Kill {
		signal = syscall.SIGKILL
	}
	r.ended = true
	for _, p := range slices.Backward(r.processes) {
		if err := p.Signal(signal); err != nil {
			return fmt.Errorf("signalling %s: %w", r.name, err)
		}
	}
	gone, err := c.await(ctx, timeout, func() (bool, error) {
		return !slices.ContainsFunc(r.processes, namespace.Process.Running), nil
	})
	if err == nil && !gone {
		return fmt.Errorf("%s is still running %v after the signal", r.name, timeout)
	}
	return err
}

// Ask returns the answer of each router that no step has ended.
func (c *Checker) Ask(ctx context.Context, topic status.Topic) (map[string]status.Report, error) {
	answers := map[string]status.Report{}
	for _, r := range c.routers {
		if r.ended {
			continue
		}
		answer, err := r.show(ctx, control.Query{Topic: topic})
		if err != nil {
			return nil, err
		}
		answers[r.name] = answer
	}
	return answers, nil
}

// replace does what an engineer does with two boxes: it shuts one down, and
// moves its cables to the other. An interface keeps its name and MAC address,
// and its peer loses the carrier for a moment.
func (c *Checker) replace(ctx context.Context, a expect.Replace, timeout time.Duration) error {
	if err := c.end(ctx, expect.End{Router: a.Router}, timeout); err != nil {
		return err
	}
	target, err := netns.GetFromPath(string(c.namespace(a.With)))
	if err != nil {
		return err
	}
	defer func() { _ = target.Close() }()

	cables := c.lab.Cables(a.Router)
	err = c.withLinks(a.Router, cables, func(h *netlink.Handle, link netlink.Link) error { return h.LinkSetNsFd(link, int(target)) })
	if err != nil {
		return err
	}
	c.lab = c.lab.Recabled(a.Router, a.With)
	return c.withLinks(a.With, cables, (*netlink.Handle).LinkSetUp)
}

func (c *Checker) withLinks(node string, devices []string, do func(*netlink.Handle, netlink.Link) error) error {
	return c.namespace(node).Netlink(func(h *netlink.Handle) error {
		for _, device := range devices {
			link, err := h.LinkByName(device)
			if err == nil {
				err = do(h, link)
			}
			if err != nil {
				return fmt.Errorf("recabling %s:%s: %w", node, device, err)
			}
		}
		return nil
	})
}
