# make                 build/mraid, and the nbdkit plugin beside it
# make install         under PREFIX (/usr/local), within DESTDIR; `make uninstall` undoes it
# make dist            build/mraid-VERSION.tar.gz, the sources
# make deb             build/mraid_VERSION_ARCH.deb
# make test-programs   build/tests/test_*, one for each tests/c/test_*.c
# make bench-programs  build/bench/*, one for each tests/bench/*.c
#
# BUILD=DIR            build there instead
# READLINE=0           leave out GNU readline: the shell then has no line editing
# WERROR=1             make warnings errors
# SANITIZE=LIST        address,undefined or thread; builds in a folder of its own under build/
#
# A test or benchmark that needs more link flags names them in a comment line of its source:
#     Link with: -Wl,--wrap=malloc

comma := ,
BUILD ?= build$(if $(SANITIZE),/$(subst $(comma),-,$(SANITIZE)))
CFLAGS ?= $(if $(SANITIZE),-O1 -g1,-O2 -g)
PREFIX ?= /usr/local
VERSION = $(shell sed -n 's/.*MRAID_RELEASE "\(.*\)"/\1/p' cmd/cli/version.h)

LIB_PACKAGES := libisal libxxhash blkid inih libzstd zlib liblzma jansson
# Loaded when first needed, so only their headers are used here.
LOADED_PACKAGES := libnbd libarchive libcrypto libargon2 ext2fs libewf fuse3
WITH_READLINE := $(filter-out 0,$(or $(READLINE),1))
CMD_PACKAGES := smartcols $(if $(WITH_READLINE),readline)
PACKAGES := $(LIB_PACKAGES) $(LOADED_PACKAGES) $(CMD_PACKAGES)

WARNINGS := -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wformat-security \
	$(if $(filter 1,$(WERROR)),-Werror)
SANITIZER_FLAGS := $(if $(SANITIZE),-fsanitize=$(SANITIZE) -fno-sanitize-recover=all \
	-fno-omit-frame-pointer)
# nbdkit is not sanitized, so `mraid serve` has it preload this for the plugin.
SANITIZER_LIBRARY := $(if $(findstring address,$(SANITIZE)),asan,$(if $(findstring thread,$(SANITIZE)),tsan))
SANITIZER_RUNTIME := $(if $(SANITIZER_LIBRARY),$(shell $(CC) -print-file-name=lib$(SANITIZER_LIBRARY).so))

# A sanitized program starts a quarter sooner so, and the tests start thousands. Clang does it unasked.
PROGRAM_LDFLAGS := $(if $(SANITIZE),$(if $(findstring clang,$(CC)),,-no-pie -static-libasan -static-libubsan))

ALL_CPPFLAGS := -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -Ilib -Icmd \
	$(if $(WITH_READLINE),-DHAVE_READLINE) \
	$(if $(SANITIZER_RUNTIME),-DSANITIZER_RUNTIME=\"$(SANITIZER_RUNTIME)\") \
	$(filter-out -D_XOPEN_SOURCE% -D_DEFAULT_SOURCE,$(shell pkg-config --cflags $(PACKAGES))) $(CPPFLAGS)
# Position-independent, so that a shared object can link the library.
ALL_CFLAGS := -std=c11 -pthread -fPIC -fvisibility=hidden $(WARNINGS) $(SANITIZER_FLAGS) $(CFLAGS)
ALL_LDFLAGS := -Wl,--as-needed $(LDFLAGS)
# bzip2 has no pkg-config file.
LIB_LDLIBS := $(shell pkg-config --libs $(LIB_PACKAGES)) -lbz2 $(LDLIBS)
ALL_LDLIBS := $(shell pkg-config --libs $(CMD_PACKAGES)) $(LIB_LDLIBS)

LIB_SOURCES := $(sort $(wildcard lib/*/*.c))
CMD_SOURCES := $(filter-out cmd/main.c cmd/plugin/%,$(sort $(wildcard cmd/*.c cmd/*/*.c)))
PLUGIN_SOURCES := $(sort $(wildcard cmd/plugin/*.c))
SUPPORT_SOURCES := $(sort $(wildcard tests/c/support/*.c))
TEST_SOURCES := $(sort $(wildcard tests/c/test_*.c))
BENCH_SOURCES := $(sort $(wildcard tests/bench/*.c))
FUZZ_SOURCES := $(sort $(wildcard tests/fuzz/*.c))
ARCHIVED_SOURCES := $(LIB_SOURCES) $(CMD_SOURCES) $(SUPPORT_SOURCES)

objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))
OBJECTS := $(call objects,cmd/main.c $(PLUGIN_SOURCES) $(ARCHIVED_SOURCES) $(TEST_SOURCES) \
	$(BENCH_SOURCES) $(FUZZ_SOURCES))
PLUGIN := $(BUILD)/nbdkit-mraid-plugin.so
TEST_PROGRAMS := $(TEST_SOURCES:tests/c/%.c=$(BUILD)/tests/%)
BENCH_PROGRAMS := $(BENCH_SOURCES:tests/bench/%.c=$(BUILD)/bench/%)

COMPILE = $(CC) $(ALL_CPPFLAGS) $(ALL_CFLAGS) -MMD -MP -c -o $@ $<
LINK = $(CC) $(ALL_CFLAGS) $(ALL_LDFLAGS) -o $@ $^
link_flags_in = $(shell sed -n 's|^[ /*]*Link with: \([^*]*\).*|\1|p' $(1))

.PHONY: all test-programs bench-programs install uninstall dist deb clean FORCE
.DELETE_ON_ERROR:

all: $(BUILD)/mraid $(PLUGIN)
test-programs: $(TEST_PROGRAMS)
bench-programs: $(BENCH_PROGRAMS)

$(BUILD)/mraid: $(BUILD)/obj/cmd/main.o $(BUILD)/libcmd.a $(BUILD)/libmraid.a
	$(LINK) $(PROGRAM_LDFLAGS) $(ALL_LDLIBS)

# It stays loaded, as a thread that waits for a hung drive may outlive nbdkit's use of it.
$(PLUGIN): $(call objects,$(PLUGIN_SOURCES)) $(BUILD)/libcmd.a $(BUILD)/libmraid.a
	$(LINK) -shared -Wl,-z,nodelete $(shell pkg-config --libs smartcols) $(LIB_LDLIBS)

$(TEST_PROGRAMS): $(BUILD)/tests/%: $(BUILD)/obj/tests/c/%.o $(BUILD)/libsupport.a \
		$(BUILD)/libcmd.a $(BUILD)/libmraid.a
	@mkdir -p $(@D)
	$(LINK) $(call link_flags_in,tests/c/$*.c) -lcmocka $(ALL_LDLIBS)

$(BENCH_PROGRAMS): $(BUILD)/bench/%: $(BUILD)/obj/tests/bench/%.o \
		$(BUILD)/obj/tests/c/support/lone_host.o $(BUILD)/libmraid.a
	@mkdir -p $(@D)
	$(LINK) $(call link_flags_in,tests/bench/$*.c) $(ALL_LDLIBS)

# scripts/fuzz builds it, with clang.
$(BUILD)/fuzzer: $(call objects,$(FUZZ_SOURCES)) $(BUILD)/libsupport.a $(BUILD)/libcmd.a \
		$(BUILD)/libmraid.a
	$(LINK) -fsanitize=fuzzer -Wl,--wrap=checksum -lcmocka $(ALL_LDLIBS)

$(BUILD)/libmraid.a: $(call objects,$(LIB_SOURCES))
$(BUILD)/libcmd.a: $(call objects,$(CMD_SOURCES))
$(BUILD)/libsupport.a: $(call objects,$(SUPPORT_SOURCES))
$(BUILD)/libmraid.a $(BUILD)/libcmd.a $(BUILD)/libsupport.a: $(BUILD)/sources.stamp
	@$(RM) $@
	$(AR) rcs $@ $(filter %.o,$^)

# cmocka hands every test a state that few of them use, and tables of cases leave fields out.
$(BUILD)/obj/tests/%.o: tests/%.c $(BUILD)/flags.stamp
	@mkdir -p $(@D)
	$(COMPILE) -Itests/c -Wno-unused-parameter -Wno-missing-field-initializers

$(BUILD)/obj/%.o: %.c $(BUILD)/flags.stamp
	@mkdir -p $(@D)
	$(COMPILE) -Wconversion

# xxHash is compiled in, once for each instruction set. It is optimised and left unsanitized in
# every build, as a system library would be.
IS_X86 := $(filter x86_64-%,$(shell $(CC) -dumpmachine))
$(BUILD)/obj/lib/base/xxh3_avx2.o: VECTOR_FLAGS := $(if $(IS_X86),-mavx2)
$(BUILD)/obj/lib/base/xxh3_avx512.o: VECTOR_FLAGS := $(if $(IS_X86),-mavx512f)
$(BUILD)/obj/lib/base/xxh3_%.o: lib/base/xxh3_%.c $(BUILD)/flags.stamp
	@mkdir -p $(@D)
	$(COMPILE) -O3 -fno-sanitize=all $(VECTOR_FLAGS)

# A stamp changes only with its content, so new flags or a deleted source cause a rebuild.
$(BUILD)/flags.stamp: export CONTENT = $(CC) $(ALL_CPPFLAGS) $(ALL_CFLAGS) $(ALL_LDFLAGS) $(ALL_LDLIBS)
$(BUILD)/sources.stamp: export CONTENT = $(ARCHIVED_SOURCES)
$(BUILD)/flags.stamp $(BUILD)/sources.stamp: FORCE
	@mkdir -p $(@D)
	@echo "$$CONTENT" | cmp -s - $@ || echo "$$CONTENT" >$@

install uninstall deb: export BUILD := $(BUILD)
install uninstall: export PREFIX := $(PREFIX)
install uninstall: export DESTDIR := $(DESTDIR)

install: all
	packaging/install

uninstall:
	packaging/install --remove

dist:
	packaging/dist $(VERSION) $(BUILD)

deb: all
	packaging/deb $(VERSION)

clean:
	$(RM) -r $(BUILD)

# Lets scripts ask for a variable: `make -s print-BUILD`.
print-%:
	@: $(info $($*))

-include $(OBJECTS:.o=.d)
