# Later commits make later versions.
VERSION ?= 0.1.$(shell git rev-list --count HEAD 2>/dev/null || echo 0)
DIST ?= dist

.PHONY: deb deb-guest

deb: ## Build the Debian package
	packaging/build-deb $(VERSION) $(DIST)

deb-guest: ## Build the Debian package of the memory reporter for guests
	packaging/guest/build-deb $(VERSION) $(DIST)
