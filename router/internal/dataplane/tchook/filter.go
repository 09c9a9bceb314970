package tchook

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/nlattr"
)

const (
	// priority comes after filters with a small explicit one, which can
	// therefore police what is forwarded, and before those that tc numbers.
	priority = 20552
	// handle is that of the first program's filter. The second has the next.
	handle, maxPrograms = 0x5048, 2

	// The first filter's name records whether the qdisc was made for it.
	guestName = "phloem"
	ownerName = "phloem+clsact"

	ingress, egress = netlink.HANDLE_MIN_INGRESS, netlink.HANDLE_MIN_EGRESS
	qdiscHandle     = 0xffff_0000
	// sharedBlock stands for the interface index of a filter that several links share.
	sharedBlock = -1
)

// A filter is anybody's. Only one of the kind "bpf" has a name and a program.
type filter struct {
	kind, name         string
	priority, protocol uint16
	chain, handle      uint32
	program            int
}

func (f filter) isOurs() bool {
	return f.kind == "bpf" && f.chain == 0 && f.priority == priority && f.handle >= handle && f.handle < handle+maxPrograms
}

// seesIP allows for a priority tag.
func (f filter) seesIP(ipv6 bool) bool {
	return f.chain == 0 && (f.protocol == unix.ETH_P_ALL || f.protocol == unix.ETH_P_IP || f.protocol == unix.ETH_P_8021Q || ipv6 && f.protocol == unix.ETH_P_IPV6)
}

func (f filter) String() string {
	if f.name != "" {
		return fmt.Sprintf("the tc filter of priority %d (%s %q)", f.priority, f.kind, f.name)
	}
	return fmt.Sprintf("the tc filter of priority %d (%s)", f.priority, f.kind)
}

// filters are in the order in which they run.
type filters []filter

// ours returns that of the program with a number, or the zero filter.
func (all filters) ours(number int) filter {
	if at := slices.IndexFunc(all, func(f filter) bool { return f.isOurs() && f.handle == handle+uint32(number) }); at >= 0 {
		return all[at]
	}
	return filter{}
}

// listFilters finds none on an absent link or qdisc. The library's list leaves out
// filters whose options it does not know.
func listFilters(index int, parent uint32) (filters, error) {
	request := nl.NewNetlinkRequest(unix.RTM_GETTFILTER, unix.NLM_F_DUMP)
	request.AddData(&nl.TcMsg{Ifindex: int32(index), Parent: parent})
	messages, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWTFILTER)
	if err != nil {
		return nil, fmt.Errorf("listing tc filters: %w", err)
	}
	var all filters
	for _, m := range messages {
		if f := parseFilter(m); f.handle != 0 { // or else it heads those of one priority
			all = append(all, f)
		}
	}
	return all, nil
}

func parseFilter(message []byte) filter {
	header, attributes := nl.DeserializeTcMsg(message), nlattr.After(nl.SizeofTcMsg, message)
	f := filter{
		kind: attributes.Get(nl.TCA_KIND).String(), chain: attributes.Get(nl.TCA_CHAIN).Uint32(),
		priority: uint16(header.Info >> 16), protocol: nl.Swap16(uint16(header.Info)), handle: header.Handle,
	}
	if options := attributes.Get(nl.TCA_OPTIONS); f.kind == "bpf" {
		f.name, f.program = options.Get(nl.TCA_BPF_NAME).String(), int(options.Get(nl.TCA_BPF_ID).Uint32())
	}
	return f
}

// hasQdisc asks to add one without leave to create it. Reading it would take a dump of
// every link's, or notify all who watch tc.
func hasQdisc(index int) (bool, error) {
	request := nl.NewNetlinkRequest(unix.RTM_NEWQDISC, unix.NLM_F_EXCL|unix.NLM_F_ACK)
	request.AddData(&nl.TcMsg{Ifindex: int32(index), Handle: qdiscHandle, Parent: netlink.HANDLE_CLSACT})
	_, err := request.Execute(unix.NETLINK_ROUTE, 0)
	if errors.Is(err, unix.ENODEV) {
		return false, err
	}
	return errors.Is(err, unix.EEXIST), nil
}

// attachFilter installs a program, or atomically replaces the one installed before.
func attachFilter(index, number int, program *ebpf.Program) error {
	name := guestName
	err := netlink.QdiscAdd(qdisc(index))
	made := err == nil
	switch {
	case made:
		name = ownerName
	case errors.Is(err, unix.EEXIST):
		all, err := listFilters(index, ingress)
		if err != nil {
			return err
		}
		if number == 0 && all.ours(0).name == ownerName {
			name = ownerName
		}
	default:
		return explain("adding a clsact qdisc", "sch_ingress", err)
	}
	action := fmt.Sprintf("adding a tc filter at priority %d", priority)
	switch err = netlink.FilterReplace(&netlink.BpfFilter{FilterAttrs: place(index, number), Fd: program.FD(), Name: name, DirectAction: true}); {
	case err == nil:
		return nil
	case made:
		return errors.Join(explain(action, "cls_bpf", err), netlink.QdiscDel(qdisc(index)))
	case errors.Is(err, unix.EOPNOTSUPP):
		return errors.New("its qdisc has a shared block, which takes no tc filter for one interface")
	case errors.Is(err, unix.EINVAL):
		return fmt.Errorf("%s, which another filter may have taken: %w", action, err)
	}
	return explain(action, "cls_bpf", err)
}

// ownsQdisc reports whether it was made for our filter, and nobody else has come to use it.
func ownsQdisc(index int) (bool, error) {
	in, err := listFilters(index, ingress)
	if len(in) != 1 || in.ours(0).name != ownerName {
		return false, err
	}
	out, err := listFilters(index, egress)
	return err == nil && len(out) == 0, err
}

// detachFilter also removes a qdisc that we own, if the filter is the first and the only one.
func detachFilter(index, number int) error {
	owned, err := ownsQdisc(index)
	if owned && number == 0 {
		err = netlink.QdiscDel(qdisc(index))
	} else if err == nil {
		err = netlink.FilterDel(&netlink.BpfFilter{FilterAttrs: place(index, number), Fd: -1})
	}
	if err == nil {
		return nil
	}
	if left, failure := listFilters(index, ingress); failure == nil && left.ours(number).program == 0 {
		return nil // it has gone meanwhile
	}
	return fmt.Errorf("removing the tc filter: %w", err)
}

func qdisc(index int) netlink.Qdisc {
	return &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: index, Handle: qdiscHandle, Parent: netlink.HANDLE_CLSACT}}
}

// place asks for every protocol, because tc does not count a frame with a
// priority tag as IP.
func place(index, number int) netlink.FilterAttrs {
	return netlink.FilterAttrs{LinkIndex: index, Parent: ingress, Priority: priority, Handle: handle + uint32(number), Protocol: unix.ETH_P_ALL}
}
