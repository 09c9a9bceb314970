package status

import "strings"

// InOtherVRF is in the Reason of a route that has been leaked from another VRF, before that one's name.
const InOtherVRF = "which is in the VRF "

// LeavesVRF reports whether there is a route, and it leads into another VRF.
func (p Path) LeavesVRF() bool { return strings.Contains(p.Reason, InOtherVRF) }

// VRFs is the topic that lists them.
const VRFs Topic = "vrfs"

// WrongVRF is the State of an Interface that the system has in another VRF than the configuration.
const WrongVRF = "wrong-vrf"

// The states of a VRF. It is down or absent as its device is, and one that has failed is tried again.
const (
	VRFUp     = "up"
	VRFDown   = "down"
	VRFAbsent = "absent"
	VRFFailed = "failed"
)

// MainTable is the Table of the default VRF.
const MainTable = 254

// A VRF is the default one, or one that the configuration lists.
type VRF struct {
	Name  string `json:"name"`
	State string `json:"state"`
	// Reason says why it is not up.
	Reason string `json:"reason,omitempty"`
	// Table is absent while there is no device.
	Table uint32 `json:"table,omitempty"`
	// Interfaces are those of its links that the configuration names or matches.
	Interfaces []string `json:"interfaces,omitempty"`
}
