package pki

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/google/renameio/v2"

	"github.com/vcsched/vcsched/internal/format/textfile"
	"github.com/vcsched/vcsched/internal/format/units"
)

const (
	maxFileSize      = units.MiB
	formatPrefix     = "# vcsched credentials, format "
	format           = "1"
	controllerPrefix = "# controller "
)

// File is a file of credentials: the certificate, the CA and the key in PEM, so that curl and
// Prometheus read it as it is, below comments that say where the controllers are.
type File struct {
	*Credentials
	Controllers []string
}

// Encode returns the text of the file. It is a secret.
func (f File) Encode() []byte {
	text := []byte(formatPrefix + format + "\n")
	for _, address := range f.Controllers {
		text = append(text, controllerPrefix+address+"\n"...)
	}
	return bytes.Join([][]byte{text, certificatePEM(f.Certificate), certificatePEM(f.Authority), keyPEM(f.key.PrivateKey)}, nil)
}

// ParseFile reads what Encode wrote.
func ParseFile(text []byte) (File, error) {
	var file File
	var trimmed []byte
	for line := range strings.Lines(string(text)) {
		line = strings.TrimSpace(line)
		trimmed = append(trimmed, line+"\n"...)
		if address, ok := strings.CutPrefix(line, controllerPrefix); ok {
			file.Controllers = append(file.Controllers, address)
		} else if found, ok := strings.CutPrefix(line, formatPrefix); ok && found != format {
			return File{}, fmt.Errorf("format %.20q is newer than this vcsched knows: upgrade vcsched", found)
		}
	}
	pair, err := tls.X509KeyPair(trimmed, trimmed)
	if err != nil {
		return File{}, fmt.Errorf("not vcsched credentials: %w", err)
	}
	key, ok := pair.PrivateKey.(*ecdsa.PrivateKey)
	if !ok || key.Curve != elliptic.P256() || len(pair.Certificate) != 2 {
		return File{}, errors.New("not vcsched credentials: expected a certificate, its CA and a P-256 key")
	}
	authority, err := x509.ParseCertificate(pair.Certificate[1])
	if err != nil {
		return File{}, err
	}
	file.Credentials, err = NewCredentials(Key{key}, pair.Certificate[0], authority)
	return file, err
}

// ReadFile reads a file of credentials.
func ReadFile(path string) (File, error) {
	text, err := ReadPEM(path)
	if err != nil {
		return File{}, err
	}
	file, err := ParseFile(text)
	if err != nil {
		return File{}, fmt.Errorf("%s: %w", path, err)
	}
	return file, nil
}

// ReadPEM reads a small text file, however an editor saved it.
func ReadPEM(path string) ([]byte, error) { return textfile.ReadFile(path, maxFileSize) }

// WriteSecret replaces a file in one step, readable by its owner alone.
func WriteSecret(path string, content []byte) error {
	// A rename would replace a device like /dev/null.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file", path)
	}
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	file, err := renameio.NewPendingFile(path, renameio.WithTempDir(dir), renameio.WithStaticPermissions(0o600))
	if err != nil {
		return err
	}
	defer func() { _ = file.Cleanup() }()
	if _, err := file.Write(content); err != nil {
		return err
	}
	return file.CloseAtomicallyReplace()
}

func certificatePEM(certificate *x509.Certificate) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Raw})
}

func keyPEM(key crypto.Signer) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))})
}
