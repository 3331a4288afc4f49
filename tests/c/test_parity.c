/* The vector code against the definition in raid/parity.h, computed a bit at a time. */
#include "raid/parity.h"
#include "support/testing.h"

#define LENGTH 160U

struct stripe {
	_Alignas(32) uint8_t bytes[WIDTH_MAX][LENGTH];
	uint8_t *chunks[WIDTH_MAX];
	unsigned k;
	unsigned m;
};

static uint8_t multiply(uint8_t a, uint8_t b)
{
	unsigned product = 0;

	for (unsigned shifted = a; b != 0; b >>= 1) {
		product ^= b & 1 ? shifted : 0;
		shifted = shifted << 1 ^ (shifted & 0x80 ? 0x11d : 0);
	}
	return (uint8_t)product;
}

static uint8_t power_of_two(unsigned exponent)
{
	uint8_t value = 1;

	while (exponent-- > 0)
		value = multiply(value, 2);
	return value;
}

static uint8_t inverse(uint8_t value)
{
	for (unsigned candidate = 1; candidate < 256; candidate++)
		if (multiply(value, (uint8_t)candidate) == 1)
			return (uint8_t)candidate;
	fail_msg("%u has no inverse", value);
}

static uint8_t coefficient(unsigned k, unsigned row, unsigned column)
{
	if (row == 0 || k == 1)
		return 1;
	if (row == 1)
		return power_of_two(column);
	return inverse(inverse(power_of_two(column)) ^ power_of_two(row - 1));
}

static void encode(struct stripe *stripe, struct coder *coder, unsigned k, unsigned m,
		   struct random *random)
{
	stripe->k = k;
	stripe->m = m;
	random_fill(random, stripe->bytes, sizeof(stripe->bytes));
	for (unsigned i = 0; i < WIDTH_MAX; i++)
		stripe->chunks[i] = stripe->bytes[i];
	parity_encode(coder, k, m, stripe->chunks, LENGTH);
}

static void assert_reference(const struct stripe *stripe)
{
	for (unsigned row = 0; row < stripe->m; row++) {
		uint8_t expected[LENGTH] = { 0 };

		for (unsigned column = 0; column < stripe->k; column++) {
			const uint8_t factor = coefficient(stripe->k, row, column);

			for (size_t i = 0; i < LENGTH; i++)
				expected[i] ^= multiply(factor, stripe->bytes[column][i]);
		}
		assert_memory_equal(stripe->bytes[stripe->k + row], expected, LENGTH);
	}
}

/* Members that are erased and not wanted must be neither read nor written. */
static void assert_recovers(struct stripe *stripe, struct coder *coder, uint64_t erased,
			    uint64_t wanted)
{
	_Alignas(32) uint8_t rebuilt[WIDTH_MAX][LENGTH];
	uint8_t *chunks[WIDTH_MAX];

	memcpy(chunks, stripe->chunks, sizeof(chunks));
	for_each_bit(member, erased)
		chunks[member] =
			wanted & BIT(member) ? memset(rebuilt[member], 0xee, LENGTH) : NULL;
	parity_recover(coder, stripe->k, LOW_BITS(stripe->k + stripe->m) & ~erased, wanted, chunks,
		       LENGTH);
	for_each_bit(member, wanted)
		assert_memory_equal(rebuilt[member], stripe->bytes[member], LENGTH);
}

/* One coder serves all shapes in each test, so tables that it keeps too long would show. */
static void every_layout_matches_the_reference(void **state)
{
	struct coder coder = { 0 };
	struct random random;
	struct stripe stripe;

	random_seed(&random, 1);
	for (unsigned k = 1; k <= DATA_MAX; k++) {
		for (unsigned m = 1; m <= PARITY_MAX; m++) {
			encode(&stripe, &coder, k, m, &random);
			assert_reference(&stripe);
		}
	}
}

static void narrow_layouts_recover_from_every_erasure(void **state)
{
	struct coder coder = { 0 };
	struct random random;
	struct stripe stripe;

	random_seed(&random, 2);
	for (unsigned k = 1; k <= 8; k++) {
		for (unsigned m = 1; m <= PARITY_MAX; m++) {
			encode(&stripe, &coder, k, m, &random);
			for (uint64_t erased = 1; erased < BIT(k + m); erased++)
				if (count_bits(erased) <= m)
					assert_recovers(&stripe, &coder, erased, erased);
		}
	}
}

static void wide_layouts_recover_any_part_of_an_erasure(void **state)
{
	struct coder coder = { 0 };
	struct random random;
	struct stripe stripe;

	random_seed(&random, 3);
	for (unsigned round = 0; round < 5000; round++) {
		const unsigned k = 1 + round % DATA_MAX;
		const unsigned m = 1 + round / DATA_MAX % PARITY_MAX;
		uint64_t erased = 0;

		encode(&stripe, &coder, k, m, &random);
		for (unsigned i = 0; i < m; i++)
			erased |= BIT(random_below(&random, k + m));
		assert_recovers(&stripe, &coder, erased, erased);
		assert_recovers(&stripe, &coder, erased,
				(erased & random_next(&random)) | (erased & -erased));
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_layout_matches_the_reference),
		cmocka_unit_test(narrow_layouts_recover_from_every_erasure),
		cmocka_unit_test(wide_layouts_recover_any_part_of_an_erasure),
	};

	parity_prepare();
	return cmocka_run_group_tests(tests, NULL, NULL);
}
