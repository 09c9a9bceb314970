// Package linkname matches the names of interfaces against those of a configuration, which may be globs.
package linkname

import (
	"path"
	"strings"
)

// IsGlob reports whether a name is a pattern.
func IsGlob(name string) bool { return strings.ContainsAny(name, "*?[") }

// Match is path.Match, with the shell's [!a] beside its [^a].
func Match(glob, name string) (bool, error) {
	return path.Match(strings.ReplaceAll(glob, "[!", "[^"), name)
}

// Matches is Match that takes a malformed glob for one that matches nothing.
func Matches(glob, name string) bool {
	ok, _ := Match(glob, name)
	return ok
}
