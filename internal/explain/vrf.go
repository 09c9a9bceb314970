package explain

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/internal/words"
)

// VRFFacts place a router among the system's VRFs.
type VRFFacts struct {
	// Name is that of its own, and is empty for the default one. Listed names those of the configuration.
	Name   string
	Listed []string
	// Interfaces are the configured ones.
	Interfaces []status.Interface
	// JoinedOnDevice is set if a program has joined the group on the VRF's device.
	JoinedOnDevice bool
	// Shadowed lists addresses on the group's paths that Linux takes for the router's own, since the default VRF has them.
	Shadowed []netip.Addr
}

// AddVRF adds to a complete explanation.
func AddVRF(e *status.Explanation, facts VRFFacts) {
	x := Explainer{Explanation: e}
	if facts.Name != "" {
		x.Sentences = slices.Insert(x.Sentences, 0, fmt.Sprintf("This is the VRF %s.", facts.Name))
	} else if len(facts.Listed) > 0 {
		x.Sentences = slices.Insert(x.Sentences, 0, fmt.Sprintf("This is the default VRF. For %s, add --vrf and the name.", words.List(facts.Listed)))
	}
	for _, i := range facts.Interfaces {
		switch {
		case i.State == status.WrongVRF:
			x.Add(status.Problem{Cause: status.WrongVRF, Interface: i.Name, Text: OtherVRF(i), Mend: moveInterface(i, facts.Name)})
		case i.VRF != "":
			x.Warnings = append(x.Warnings, status.Problem{
				Cause: "unlisted-vrf", Interface: i.Name, Text: OtherVRF(i), Mend: fmt.Sprintf(`List it under "vrfs: {%s: {interfaces: ...}}", with the VRF's ranges and routes.`, i.VRF),
			})
		}
	}
	if facts.JoinedOnDevice {
		x.Add(status.Problem{
			Cause: "vrf-device", Interface: facts.Name, Text: fmt.Sprintf("A program has joined the group on %s, and a VRF's device carries no multicast.", facts.Name),
			Mend: "Have it join on a listed interface of the VRF, such as a link of the type dummy.",
		})
	}
	for _, addr := range facts.Shadowed {
		ip := map[bool]string{false: "ip", true: "ip -6"}[addr.Is6()]
		x.Add(status.Problem{
			Cause: "shadowed-address", Peer: addr,
			Text: fmt.Sprintf("%s is also an address of this router in the default VRF, which Linux looks at first. So unicast from and to it is lost in the VRF %s.", addr, facts.Name),
			Mend: fmt.Sprintf(`Put the local table behind the VRFs': "%[1]s rule add priority 32765 table local", and then "%[1]s rule del priority 0".`, ip),
		})
	}
}

// OtherVRF says what it means that an interface has a VRF in its row.
func OtherVRF(i status.Interface) string {
	if i.State == status.WrongVRF {
		return fmt.Sprintf("%s is listed here, but the system has it in the VRF %s, so nothing is heard or forwarded there.", i.Name, i.VRF)
	}
	return fmt.Sprintf(`%s is in the VRF %s, but the configuration has no "vrfs". It shares its groups with all other listed interfaces, `+
		"and Registers, BGP and the kernel's routes are those of the default VRF.", i.Name, i.VRF)
}

func moveInterface(i status.Interface, wanted string) string {
	command, place := "nomaster", fmt.Sprintf(`under %s in "vrfs"`, i.VRF)
	if wanted != "" {
		command = "master " + wanted
	}
	if i.VRF == vrf.Default {
		place = `under the top "interfaces"`
	}
	return fmt.Sprintf(`Type "ip link set %s %s", or list it %s instead.`, i.Name, command, place)
}

// UnservedVRF is the whole explanation for one that has no router.
func UnservedVRF(v status.VRF, group, source netip.Addr) status.Explanation {
	return status.Explanation{
		Group: group, Source: source, Warnings: []status.Problem{},
		Sentences: []string{fmt.Sprintf("This is the VRF %s.", v.Name)},
		Problems: []status.Problem{{
			Cause: "no-vrf", Text: fmt.Sprintf("Nothing is routed in the VRF %s: %s.", v.Name, v.Reason),
			Mend: `See to that, and the VRF starts by itself; "phloem show vrfs" tells when.`,
		}},
	}
}

// leakedRoute is the problem of a path that leaves the VRF.
func leakedRoute(p status.Path, root string) status.Problem {
	return status.Problem{
		Cause: "route-leaves-vrf", Text: fmt.Sprintf("The route to %s leads into another VRF: %s. Joins, Registers and packets do not follow it.", root, p.Reason),
		Mend: `Give this VRF a route of its own; a static one with "multicast: true" moves no unicast. To share groups, join the two VRFs by a veth pair and list its ends.`,
	}
}
