// Package bundle packs what commands print into one archive, for a bug report.
//
// It reads no file of the node's, so no key can get in that way. vcsched itself prints
// only the harmless parts of a disk's address. The system's log can hold anything, such as lines
// of an older release, so what looks like a secret is blanked as well, to the end of its word.
package bundle

import (
	"archive/tar"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"regexp"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	partTimeout = time.Minute
	atOnce      = 4
)

// Part is a file of the archive, and the command whose output it holds.
type Part struct {
	Name    string
	Command []string
}

// Write runs the commands, and writes a gzipped tar archive. A command that fails is no
// error, since a broken cluster is what a bundle is for: its file says how it failed.
func Write(ctx context.Context, w io.Writer, parts []Part) (failed []string, err error) {
	outputs, failures := make([][]byte, len(parts)), make([]error, len(parts))
	var commands errgroup.Group
	commands.SetLimit(atOnce)
	for i, part := range parts {
		commands.Go(func() error {
			ctx, cancel := context.WithTimeout(ctx, partTimeout)
			defer cancel()
			command := exec.CommandContext(ctx, part.Command[0], part.Command[1:]...)
			command.WaitDelay = time.Second
			outputs[i], failures[i] = command.CombinedOutput()
			return nil
		})
	}
	if err := errors.Join(commands.Wait(), ctx.Err()); err != nil {
		return nil, err
	}
	zipped := gzip.NewWriter(w)
	archive := tar.NewWriter(zipped)
	for i, part := range parts {
		if failures[i] != nil {
			failed, outputs[i] = append(failed, part.Name), fmt.Appendf(outputs[i], "\n[%v]\n", failures[i])
		}
		text := blankSecrets(outputs[i])
		header := &tar.Header{Name: "vcsched-support/" + part.Name, Mode: 0o600, Size: int64(len(text)), ModTime: time.Now()}
		if err := archive.WriteHeader(header); err != nil {
			return nil, err
		}
		if _, err := archive.Write(text); err != nil {
			return nil, err
		}
	}
	return failed, errors.Join(archive.Close(), zipped.Close())
}

// In each of secrets, the first group stays.
var secrets = []*regexp.Regexp{
	regexp.MustCompile(`(?s)(-----BEGIN [A-Z ]*PRIVATE KEY-----).*?(?:-----END [A-Z ]*PRIVATE KEY-----|\z)`),
	regexp.MustCompile(`(vcs1-)\w+`),
	regexp.MustCompile(`(?i)((?:key|passw(?:or)?d|secret|token)=(?:\\?["'])?|--passw(?:or)?d )[^\s"]+`),
	regexp.MustCompile(`(//)[^\s"]*@`),
}

func blankSecrets(text []byte) []byte {
	for _, secret := range secrets {
		text = secret.ReplaceAll(text, []byte("${1}[removed]"))
	}
	return text
}
