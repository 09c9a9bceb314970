package expect

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/folder"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

const fileName = "expect.yml"

// How long a step waits unless it says otherwise. Packets take less time to
// arrive than protocols take to converge.
const (
	defaultTimeout     = 30 * time.Second
	defaultSendTimeout = 5 * time.Second
)

// ErrNoPlan means that a lab has no expect.yml.
var ErrNoPlan = errors.New("nothing says what to check")

// A reader follows the steps, so it knows what each of them will find.
type reader struct {
	file    string
	lab     *topology.Topology
	members map[netip.Addr][]member
	// fresh holds the groups that a send would find just joined.
	fresh  map[netip.Addr]bool
	ended  []string
	faults []fault
	// judged is set once the plan holds something that can fail.
	judged bool
}

// Read reads a lab's expect.yml and checks it against the topology.
func Read(lab folder.Folder, t *topology.Topology) (*Plan, error) {
	if !lab.Has(fileName) {
		return nil, fmt.Errorf("%w: write %s, or look around with \"lab up\", \"lab trace\" and \"lab draw\", which need none", ErrNoPlan, lab.Name(fileName))
	}
	file, err := lab.Parse(fileName)
	if err != nil {
		return nil, err
	}
	r := reader{file: lab.Name(fileName), lab: t, members: map[netip.Addr][]member{}, fresh: map[netip.Addr]bool{}}
	root := file.Root().Mapping("summary", "compare", "steps")
	plan := &Plan{Summary: prose(root.Get("summary")), Steps: r.steps(root.Require("steps"), false)}
	plan.Compare = compares(root.Get("compare"), plan, t)
	if !r.judged && file.Err() == nil {
		root.Get("steps").Errorf("nothing is checked; add a step with send, wait or expect")
	}
	if err := file.Err(); err != nil {
		return nil, err
	}
	for _, f := range r.faults {
		plan.Lasting = append(plan.Lasting, f.action.String())
	}
	return plan, nil
}

func (r *reader) steps(at yamlfile.Node, midStream bool) []Step {
	var steps []Step
	for _, item := range at.OneOrList() {
		steps = append(steps, r.step(item, midStream))
	}
	return steps
}

func (r *reader) step(at yamlfile.Node, midStream bool) Step {
	keys := []string{"name", "wait", "expect", "timeout", "vrf"}
	if !midStream {
		keys = append(keys, "part", "trace")
	}
	m, before := at.Mapping(append(keys, actionKeys...)...), r.lab
	step := Step{Place: fmt.Sprintf("%s:%d", r.file, at.Line()), Timeout: defaultTimeout}
	step.VRF = r.vrf(m.Get("vrf"))
	step.Action = r.action(m, midStream)
	step.Wait = r.conditions(m.Get("wait"), true)
	step.Expect = r.conditions(m.Get("expect"), false)
	if !midStream {
		step.Part, step.Trace = topology.ReadName(m.Get("part")), r.trace(m.Get("trace"), step.Action)
	}
	for _, link := range step.Taps() {
		if n := before.Node(link.Node); n != nil && r.lab != before && !slices.Contains(n.Interfaces, link.Interface) {
			at.Errorf("%s comes only with this step's replacement; listen at the link's other end", link)
		}
	}

	if _, ok := step.Action.(Send); ok && len(step.Wait) == 0 {
		step.Timeout = defaultSendTimeout
	}
	if timeout, ok := m.Get("timeout").Duration(10*time.Millisecond, time.Hour); ok {
		step.Timeout = timeout
		if send, ok := step.Action.(Send); ok && send.Tree.Timeout > 0 {
			send.Tree.Timeout = timeout
			step.Action = send
		}
	}
	r.noteFresh(step)

	var name string
	switch {
	case step.Action != nil:
		name = step.Action.String()
	case len(step.Wait) > 0:
		name = "Wait for " + kinds(step.Wait)
	case len(step.Expect) > 0:
		name = "Check " + kinds(step.Expect)
	case at.IsMapping() && !slices.ContainsFunc(at.Entries(), givesWork):
		at.Errorf("the step does nothing; give it wait, expect or one of: %s", strings.Join(actionKeys, ", "))
	}
	step.Name = cmp.Or(prose(m.Get("name")), name)
	return step
}

// vrf reads the name of one that some node makes.
func (r *reader) vrf(at yamlfile.Node) string {
	name, ok := at.Text()
	makes := func(n *topology.Node) bool { return n.MakesVRF(name) }
	if ok && name != vrf.Default && len(r.lab.Names(makes)) == 0 {
		at.Errorf(`no node makes the VRF %s; give a router "ip link add NAME type vrf table NUMBER" under exec`, yamlfile.Quote(name))
	}
	return name
}

func (r *reader) trace(at yamlfile.Node, action Action) []topology.Endpoint {
	if _, sends := action.(Send); at.Exists() && !sends {
		at.Errorf("only the packets of a send can be traced")
	}
	return distinct(items(at), func(item yamlfile.Node) topology.Endpoint {
		return r.lab.ReadEndpoint(item, "a node", topology.Any)
	})
}

// givesWork is also true of a misspelt key, which has its own error.
func givesWork(e yamlfile.Entry) bool {
	return !slices.Contains([]string{"name", "timeout", "part", "vrf"}, e.Name) && !strings.HasPrefix(e.Name, "x-") && !isEmpty(e.Value)
}

func isEmpty(at yamlfile.Node) bool { return !at.Exists() || at.IsList() && len(at.List()) == 0 }

func kinds(conditions []Condition) string {
	var names []string
	for _, c := range conditions {
		if !slices.Contains(names, c.Kind) {
			names = append(names, c.Kind)
		}
	}
	return strings.Join(names, ", ")
}

// only returns the one of keys that a mapping has, or "". A key with nothing
// after it is an error, since passing over it would weaken the lab in silence.
func only(m yamlfile.Mapping, keys []string) string {
	if !m.IsMapping() {
		return ""
	}
	var found string
	for _, entry := range m.Entries() {
		switch {
		case !slices.Contains(keys, entry.Name):
		case found != "":
			entry.Key.Errorf("%q and %q cannot share an item; start a new one with \"- \"", found, entry.Name)
		case m.Require(entry.Name).Exists():
			found = entry.Name
		}
	}
	return found
}

// prose reads text for people, as one line.
func prose(at yamlfile.Node) string {
	text, _ := at.Text()
	return strings.Join(strings.Fields(text), " ")
}

// items reads one value or a list, which may not be empty.
func items(at yamlfile.Node) []yamlfile.Node {
	if at.Exists() && isEmpty(at) {
		at.Errorf("the list is empty")
	}
	return at.OneOrList()
}

// distinct reads different values with one, which returns the zero value for a wrong one.
func distinct[T comparable](list []yamlfile.Node, one func(yamlfile.Node) T) (all []T) {
	var wrong T
	for _, item := range list {
		if v := one(item); slices.Contains(all, v) {
			item.Errorf("%v is listed twice", v)
		} else if v != wrong {
			all = append(all, v)
		}
	}
	return all
}

func (r *reader) host(at yamlfile.Node) string {
	return r.lab.ReadNode(at, "a host", (*topology.Node).TakesTraffic)
}

// sender reads a host that has an address from which to send to the groups.
func (r *reader) sender(at yamlfile.Node, groups ...netip.Addr) string {
	host := r.host(at)
	for _, group := range groups {
		if host == "" || !group.IsValid() {
			continue
		}
		if _, err := r.lab.Node(host).Source(group); err != nil {
			at.Errorf("%v", err)
			return ""
		}
	}
	return host
}

func (r *reader) senders(list []yamlfile.Node, groups ...netip.Addr) []string {
	return distinct(list, func(item yamlfile.Node) string { return r.sender(item, groups...) })
}

func (r *reader) router(at yamlfile.Node) string {
	if name := r.lab.ReadNode(at, "a router", (*topology.Node).IsRouter); name != "" && r.running(at, name) {
		return name
	}
	return ""
}

// running refuses a router that cannot be asked or signalled.
func (r *reader) running(at yamlfile.Node, router string) bool {
	if r.lab.Node(router).Opaque {
		at.Errorf("%s is opaque; judge it by its packets, with send, data, silence, messages or no-messages", router)
		return false
	}
	if slices.Contains(r.ended, router) {
		at.Errorf("%s is no longer running at this step", router)
		return false
	}
	return true
}

func group(m yamlfile.Mapping) netip.Addr { return routable(m.Require("group")) }

func routable(at yamlfile.Node) netip.Addr {
	address, ok := at.Addr()
	switch {
	case !ok || groupaddr.IsRoutable(address):
	case address.Is6():
		at.Errorf("%s is not a group that routers forward; use one in ff00::/8 with a scope of 3 or more, such as ff15::1", address)
	default:
		at.Errorf("%s is not a group that routers forward; use 224.0.1.0 to 239.255.255.255", address)
	}
	return address
}

// compares reads the key compare, and refuses a plan whose parts cannot be measured.
func compares(at yamlfile.Node, plan *Plan, t *topology.Topology) bool {
	if wanted, _ := at.Bool(); !wanted {
		return false
	}
	if len(plan.Parts()) == 0 {
		at.Errorf("there is nothing to compare; give the steps of each alternative a \"part\"")
	}
	for _, part := range plan.Parts() {
		if !slices.ContainsFunc(plan.Steps, func(s Step) bool { _, sends := s.Action.(Send); return sends && s.Part == part }) {
			at.Errorf("the part %s has no send to measure", yamlfile.Quote(part))
		}
	}
	if slices.ContainsFunc(plan.Steps, func(s Step) bool { send, _ := s.Action.(Send); return send.Ping }) {
		at.Errorf("pings are no part of what is compared; leave \"ping\" out")
	}
	for _, name := range t.Names(func(n *topology.Node) bool { return n.IsRouter() && !n.IsPhloem() }) {
		at.Errorf("%s runs %s, and only Phloem's messages can be counted", name, t.Node(name).Runs())
	}
	return true
}
