package explain

import (
	"fmt"
	"net/netip"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

const reflector = " For mDNS, run a reflector, such as avahi-daemon with enable-reflector=yes."

// groupFault is the problem of a group that this router does not route at all.
func (x Explainer) groupFault() status.Problem {
	switch routable := groupaddr.IsRoutable(x.Group); {
	case !routable && x.Group.Is4():
		return status.Problem{
			Cause: "link-local", Text: fmt.Sprintf("%s is in 224.0.0.0/24, which no router forwards.", x.Group),
			Mend: "Use another group, such as one in 239.0.0.0/8." + reflector,
		}
	case !routable:
		return status.Problem{
			Cause: "link-local", Text: fmt.Sprintf("%s has %s, which no router forwards.", x.Group, words.NarrowScope(groupaddr.Scope(x.Group))),
			Mend: "Use a group whose fourth digit is 3 or more, such as one in ff05::/16." + reflector,
		}
	case x.IPv6Off:
		return status.Problem{
			Cause: "ipv6-off", Text: "IPv6 is off on this router, so it hears no MLD report or IPv6 Hello and forwards no IPv6 group.",
			Mend: fmt.Sprintf(`Set "ipv6: true", or add an IPv6 range under "groups", such as %s. Then type "phloem reload".`, exampleRange(x.Group)),
		}
	case !x.Mapping.Range.IsValid(), x.Mapping.Origin == "embedded" && !x.Mapping.RP.IsValid():
		return x.noRange()
	}
	return status.Problem{}
}

func (x Explainer) noRange() status.Problem {
	p := status.Problem{
		Cause: "no-range", Text: fmt.Sprintf("No range holds %s, so it has neither a mode nor an RP.", x.Group),
		Mend: fmt.Sprintf(`Add one under "groups" on every router, such as %s. If a bootstrap router should supply it, see "phloem show bsr".`, exampleRange(x.Group)),
	}
	if rp, named := groupaddr.EmbeddedRP(x.Group); named {
		p.Text += fmt.Sprintf(` Its address names the RP %s, but "embedded-rp" is off.`, rp)
		p.Mend = `Set "embedded-rp: true" on every router.`
	} else if groupaddr.Embedded.Contains(x.Group) {
		p.Text += " It is in ff70::/12, but its address names no valid RP: that takes an interface ID from 1 to f, a length from 1 to 64 and a routable prefix."
		p.Mend = fmt.Sprintf(`Use a group such as ff7%x:140:2001:db8:0:ff::1, which names the RP 2001:db8:0:ff::1 (ID 1, length 0x40), with "embedded-rp: true" on every router.`,
			groupaddr.Scope(x.Group))
	}
	return p
}

// exampleRange is an item of "groups" that holds a group: its first byte, and in IPv6 its flags and scope too.
func exampleRange(group netip.Addr) string {
	bits := 8
	if group.Is6() {
		bits = 16
	}
	return fmt.Sprintf("{range: %s, mode: bidir, rp: ADDRESS}", netip.PrefixFrom(group, bits).Masked())
}

// describeUnusedRP is for a group that names one RP and is mapped otherwise.
func (x Explainer) describeUnusedRP() {
	if rp, named := groupaddr.EmbeddedRP(x.Group); named && rp != x.Mapping.RP {
		x.Say(`The group's address names the RP %s, which only routers with "embedded-rp: true" use.`, rp)
	}
}
