package importer

import (
	"regexp"
	"slices"
	"strings"
)

const notConfiguration = "this is text of the terminal session, and no setting"

var (
	prompt     = regexp.MustCompile(`^(?:[\w./:@-]+(\([\w-]+\))?[#>]|\[?[\w.-]+@[\w.-]+[: ][^$#]*[$#]|\$ ) ?(.*)$`)
	show       = regexp.MustCompile(`^(?:do )?sho?w? (\S+)`)
	showsSetup = regexp.MustCompile(`^(?:run|start|conf|tech)`)
	heading    = regexp.MustCompile(`^(?:Building configuration|Current configuration|Using \d+ out of|\[OK\]|Enter configuration commands)`)
	complaint  = regexp.MustCompile(`^% ?(?:Invalid|Unknown|Incomplete|Ambiguous|Command incomplete)`)
	banner     = regexp.MustCompile(`^banner (?:motd|login|exec|incoming|slip-ppp|prompt-timeout|config-save) (\^C|[^\w ])(.*)$`)
)

// markCapture sets aside what a terminal session has around a configuration. A command
// that was typed at a configuration prompt counts, unless the router refused it.
func markCapture(lines []*line) {
	login := slices.IndexFunc(lines, func(l *line) bool { return !l.foreign && strings.HasPrefix(l.text, "Current configuration") })
	var typed *line
	otherOutput := false
	for i, l := range lines {
		if !l.isCommand() {
			continue
		}
		switch m := prompt.FindStringSubmatch(l.text); {
		case m != nil:
			shown := show.FindStringSubmatch(m[2])
			otherOutput = shown != nil && !showsSetup.MatchString(shown[1])
			if typed = nil; m[1] == "" || m[2] == "" || shown != nil {
				l.setAside(notConfiguration)
			} else {
				l.text, l.indent, l.empty, typed = m[2], 0, m[2][0] == '!', l
			}
		case complaint.MatchString(l.text) && typed != nil:
			typed.setAside("the router refused this command")
			l.setAside(notConfiguration)
		case otherOutput, i < login, heading.MatchString(l.text):
			l.setAside(notConfiguration)
		}
	}
}

// markBanners sets aside Cisco's banners, whose text may look like anything.
func markBanners(lines []*line) {
	for i := 0; i < len(lines); i++ {
		m := banner.FindStringSubmatch(lines[i].text)
		if m == nil {
			continue
		}
		length := 0
		if !strings.Contains(m[2], m[1]) {
			length = 1 + slices.IndexFunc(lines[i+1:], func(l *line) bool { return strings.Contains(l.text, m[1]) })
		}
		for _, l := range lines[i : i+length+1] {
			if l.text != "" {
				l.setAside("Phloem has no banners")
			}
		}
		i += length
	}
}
