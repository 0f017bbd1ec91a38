// A small search index with an everyday heap: it loads documents, indexes them, evicts most, and
// answers queries. The page in docs/profiling.md is its profile.
#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <random>

#define STEP __attribute__((noipa))

struct Document { char *text; Document *next; };
struct Term { char *word; int *postings; int count, room; Term *next; };

static std::minstd_rand dice;
static Term *buckets[1 << 16];
static Document *documents;

STEP char *read_text(size_t len) {
    char *text = (char *)malloc(len + 1);
    for (size_t at = 0; at < len; at++) text[at] = dice() % 5 ? 'a' + dice() % (1 + dice() % 16) : ' ';
    text[len] = 0;
    return text;
}

STEP Document *load_document() { return documents = new Document{read_text(200 + dice() % (1 + dice() % 9000)), documents}; }

STEP char *next_token(const char **cursor) {
    *cursor += strspn(*cursor, " ");
    size_t len = strcspn(*cursor, " ");
    char *token = len ? strndup(*cursor, std::min<size_t>(len, 5)) : nullptr;
    *cursor += len;
    return token;
}

STEP Term *intern_term(const char *word) {
    unsigned short hash = 0;
    for (const char *letter = word; *letter; letter++) hash = hash * 17 + *letter;
    for (Term *term = buckets[hash]; term; term = term->next)
        if (!strcmp(term->word, word)) return term;
    return buckets[hash] = new Term{strdup(word), nullptr, 0, 0, buckets[hash]};
}

STEP void add_posting(Term *term, int id) {
    if (term->count == term->room) term->postings = (int *)realloc(term->postings, (term->room += 1 + term->room / 2) * sizeof id);
    term->postings[term->count++] = id;
}

STEP void index_document(const char *cursor, int id) {
    while (char *token = next_token(&cursor)) {
        add_posting(intern_term(token), id);
        free(token);
    }
}

STEP void ingest(int count) {
    for (int id = 0; id < count; id++) index_document(load_document()->text, id);
}

STEP void evict() {
    for (Document **link = &documents; Document *document = *link;) {
        if (dice() % 4 == 0) {
            link = &document->next;
            continue;
        }
        *link = document->next;
        free(document->text);
        delete document;
    }
}

STEP float *score_terms(size_t terms) {
    float *scores = new float[terms];
    std::generate_n(scores, terms, std::ref(dice));
    return scores;
}

STEP float *run_query() {
    char *query = read_text(400);
    index_document(query, -1);
    free(query);
    return score_terms(3000 + dice() % 3000);
}

STEP void serve(int queries) {
    static float *cache[800];
    for (int query = 0; query < queries; query++) {
        float *&entry = cache[dice() % 800];
        delete[] entry;
        entry = run_query();
    }
    for (float *&entry : cache) delete[] entry, entry = nullptr;
}

int main(int argc, char **argv) {
    int scale = argc > 1 ? atoi(argv[1]) : 100;
    ingest(50 * scale);
    evict();
    serve(30 * scale);
    ingest(15 * scale);
    puts("indexed");
}
