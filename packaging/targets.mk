DIST ?= dist

.PHONY: deb deb-guest release test-release

deb: ## Build the Debian package
	packaging/build vcsched $(DIST) deb

deb-guest: ## Build the Debian package of the memory reporter for guests
	packaging/build vcsched-guest $(DIST) deb

release: ## Build the archives and the Debian packages, with their checksums
	rm -f $(DIST)/vcsched*_linux_amd64.tar.gz
	packaging/build vcsched $(DIST) tar deb
	packaging/build vcsched-guest $(DIST) tar deb
	cd $(DIST) && sha256sum $$(LC_ALL=C ls vcsched*_amd64.deb vcsched*_amd64.tar.gz) >SHA256SUMS

# Needs git and lintian.
test-release: release ## Check the packages with lintian, and that a copy of the source builds the same bytes
	lintian --fail-on error $(DIST)/*.deb
	copy=$$(mktemp -d) && trap 'rm -rf "$$copy"' EXIT && umask 077 && \
		git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$$copy" && \
		TZ=Asia/Tokyo $(MAKE) -C "$$copy" release DIST=again && cmp $(DIST)/SHA256SUMS "$$copy/again/SHA256SUMS"
