package status

import "strings"

// InOtherVRF is in the Reason of a route that has been leaked from another VRF, before that one's name.
const InOtherVRF = "which is in the VRF "

// LeavesVRF reports whether there is a route, and it leads into another VRF.
func (p Path) LeavesVRF() bool { return strings.Contains(p.Reason, InOtherVRF) }
