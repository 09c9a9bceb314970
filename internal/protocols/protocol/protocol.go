// Package protocol defines the parts that a protocol can have outside the engine.
package protocol

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"sync"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/ratelog"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/table"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

// A Protocol fills in only the parts that it has.
type Protocol struct {
	// Schema is a JSON object. Its members "top", "interface" and "range" give the JSON Schema of each
	// key that the protocol adds at the top of the configuration, under an interface, and in an item of "groups".
	Schema string
	// Read and ReadInterface read those keys, and Configure passes on to the engine what Read has found.
	Read          func(top yamlfile.Mapping, ranges setting.Ranges)
	ReadInterface func(m yamlfile.Mapping, ranges setting.Ranges, s *mcast.Settings)
	Configure     func(*mcast.Config)

	Modes []Mode
	Topic Topic
	// Explain adds sentences and problems for a group of any mode, once those of the mode are in.
	Explain func(explain.Explainer)
	// Fixes has, by cause, a sentence to add to the fix of a problem that "explain" finds in IPv4.
	Fixes map[string]string
	// Open starts the protocol's own I/O. The settings that Read has filled in follow each reload.
	Open    func(Router) Service
	Request Request
}

// A Mode is one that a range of groups can have.
type Mode struct {
	explain.Mode
	Name string
	// OptionalRP lets a range leave its RP to a bootstrap router.
	OptionalRP bool
	// SourceSpecific keeps every other range from giving the groups a shared tree.
	SourceSpecific bool
	// OnlyIPv4 marks a mode whose draft does not define IPv6.
	OnlyIPv4 bool
	// Keys are those that its items of "groups" have beside the range and the mode, and ReadRange reads them.
	// The range's Groups are the zero Prefix if they were invalid. Several items may then give the same Range.
	Keys      []string
	ReadRange func(item yamlfile.Mapping, before setting.Ranges, r *mcast.Range) (ok bool)

	// OwnRoutes is true if the mode's trees do not follow the unicast routes. Only its tunnels do.
	OwnRoutes bool
	// IsDR is set if the mode elects its own DR, which yields a link's senders to any router that forwards there.
	IsDR func(x *status.Explanation, link string) bool

	// Protocol is that of its messages in the counters, unless it is PIM.
	Protocol string
	// Standing lists those that are sent whether or not a group is in use, and Borrowed those of PIM that it signals with too.
	Standing, Borrowed []string
}

// A Topic is one of "phloem show".
type Topic struct {
	Name   status.Topic
	Tables func(status.Report) []table.Table
	// Narrow removes the rows that a filter leaves out. It heeds the interface, and if ByGroup the groups.
	Narrow  func(*status.Report, status.Filter)
	ByGroup bool
	// Pages adds the rows that are too many for one turn of the router's loop, as far as a filter wants them.
	Pages func(r *status.Report, f status.Filter, inLoop func(func(*mcast.Engine)) error) error
}

// A Service does a protocol's own I/O, such as TCP sessions. Its methods are called one at a time, outside the router's loop.
type Service interface {
	// Sync follows a change of the running links or of the settings, and may ask to be called again shortly.
	Sync(links []mcast.Interface) (again bool)
	// Report adds to what the engine has said on a topic.
	Report(status.Topic, *status.Report)
	Close() error
}

// Router is what a Service may use.
type Router struct {
	// InLoop runs a function with the engine, and waits for it. It is for the service's own goroutines.
	InLoop func(context.Context, func(*mcast.Engine)) error
	// Interfaces lists the configured ones with such settings, whether or not they run.
	Interfaces func(wanted func(mcast.Settings) bool) []status.Interface
	Observe    func(status.Event)
	// Explain and Path answer as "explain" and "show rpf" do. They wait for the loop, as InLoop does.
	Explain func(ctx context.Context, group, source netip.Addr) (status.Explanation, error)
	Path    func(context.Context, netip.Addr) (status.Path, error)
	Mode    func(name string) Mode
	// Links lists all of the VRF's, with the addresses of both families and without settings.
	Links func() []mcast.Interface
	// VRF is where its sockets belong. Shared is for what its services in all VRFs have in common, under a key of its own type.
	VRF    vrf.VRF
	Shared *sync.Map
	// Log is for what a flapping link can repeat without end, and Limited for a failure that each retry repeats.
	Log     *slog.Logger
	Limited *ratelog.Logger
}

// A Request is an action in a lab's expect.yml, by which hosts ask for a group's sources without IGMP.
type Request struct {
	// Key names the action. Its keys are "hosts", "group", "sources" and Keys.
	Key  string
	Keys []string
	Read func(yamlfile.Mapping) Asker
}

// An Asker makes one host's request, and judges the answer. It is a plain value, so that plans can be compared.
type Asker interface {
	Ask(ctx context.Context, dial Dial, group netip.Addr, sources []netip.Addr) error
}

// Dial connects from a lab's host.
type Dial func(ctx context.Context, network, address string) (net.Conn, error)
