# Usage: Rscript usage.R METHOD FOLDER...
# Each folder has counts.tsv (feature, gene, libraries) and samples.csv. It gets METHOD.tsv, with a score for each gene
# (smaller is more significant) and the false discovery rate at which the gene is called.

arguments <- commandArgs(trailingOnly = TRUE)
method <- arguments[1]

from_p <- function(gene, p) data.frame(gene_id = gene, score = p, fdr = p.adjust(p, "BH"))
normalised <- function(counts) edgeR::calcNormFactors(edgeR::DGEList(counts))

methods <- list(
  DEXSeq = function(counts, gene, sheet) {
    suppressPackageStartupMessages(library(DEXSeq))
    data <- DEXSeqDataSet(counts, sheet, ~ sample + exon + condition:exon, paste0("f", seq_along(gene)), gene)
    data <- testForDEU(estimateDispersions(estimateSizeFactors(data), quiet = TRUE))
    q <- perGeneQValue(found <- DEXSeqResults(data, independentFiltering = FALSE))
    least <- tapply(found$pvalue, found$groupID, function(p) min(1, p, na.rm = TRUE) * length(p))[names(q)]
    data.frame(gene_id = names(q), score = q + 1e-9 * rank(least) / length(q), fdr = q)
  },
  edgeR = function(counts, gene, sheet) {
    design <- model.matrix(~ condition, sheet)
    fit <- edgeR::glmQLFit(edgeR::estimateDisp(normalised(counts), design), design)
    found <- edgeR::diffSpliceDGE(fit, geneid = gene, exonid = seq_along(gene), verbose = FALSE)
    top <- edgeR::topSpliceDGE(found, "Simes", Inf)
    from_p(top$GeneID, top$P.Value)
  },
  limma = function(counts, gene, sheet) {
    design <- model.matrix(~ condition, sheet)
    fit <- limma::lmFit(limma::voom(normalised(counts), design), design)
    top <- limma::topSplice(limma::diffSplice(fit, gene, seq_along(gene), verbose = FALSE), number = Inf)
    from_p(top$GeneID, top$P.Value)
  }
)

for (folder in arguments[-1]) {
  table <- read.delim(file.path(folder, "counts.tsv"), row.names = 1, check.names = FALSE)
  sheet <- read.csv(file.path(folder, "samples.csv"), row.names = 1, stringsAsFactors = TRUE)
  found <- suppressMessages(methods[[method]](as.matrix(table[rownames(sheet)]), table$gene_id, sheet))
  write.table(found, file.path(folder, paste0(method, ".tsv")), sep = "\t", row.names = FALSE, quote = FALSE)
}
