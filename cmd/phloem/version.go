package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/urfave/cli/v2"
)

// version is set by the linker: -ldflags "-X main.version=V".
var version string

// versionFlag replaces the library's own, which would take -v too.
func versionFlag() cli.Flag {
	return &cli.BoolFlag{Name: "version", Usage: "print the version", DisableDefaultText: true}
}

// answerVersion ends the program before any command runs, if --version was given.
func answerVersion(c *cli.Context) error {
	if !c.Bool("version") {
		return nil
	}
	build, _ := debug.ReadBuildInfo()
	if _, err := fmt.Fprintln(c.App.Writer, versionLine(version, build)); err != nil {
		return err
	}
	return exitStatus(0)
}

// versionLine prefers the linker's version to the one in build, which may be nil.
func versionLine(linked string, build *debug.BuildInfo) string {
	var module string
	settings := map[string]string{}
	if build != nil {
		if build.Main.Version != "(devel)" {
			module = build.Main.Version
		}
		for _, s := range build.Settings {
			settings[s.Key] = s.Value
		}
	}
	var details []string
	if commit := settings["vcs.revision"]; commit != "" && settings["vcs.modified"] == "true" {
		details = append(details, fmt.Sprintf("commit %.12s with changes", commit))
	} else if commit != "" {
		details = append(details, fmt.Sprintf("commit %.12s", commit))
	}
	details = append(details, runtime.Version(), runtime.GOOS+"/"+runtime.GOARCH)
	return fmt.Sprintf("phloem %s (%s)", cmp.Or(linked, module, "devel"), strings.Join(details, ", "))
}
